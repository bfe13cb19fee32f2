using System.Runtime.InteropServices;

namespace UpfCups.UserPlane.Memory;

/// <summary>Records by their index in a slab: one in use, or one that an earlier run has left in a file.</summary>
internal interface IRecords
{
    void CopyTo(uint index, Span<byte> record);
}

internal static class RecordReading
{
    public static T Read<T>(this IRecords records, uint index) where T : unmanaged
    {
        T record = default;
        records.CopyTo(index, MemoryMarshal.AsBytes(new Span<T>(ref record)));
        return record;
    }
}
