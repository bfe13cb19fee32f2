using System.Runtime.InteropServices;

namespace UpfCups.Hosting.State;

/// <summary>What the host itself keeps in a state folder. Each commit holds one.</summary>
/// <param name="Generation">Of the counter files.</param>
internal readonly record struct HostRecord(long Generation, ClockMark Clock, long[] CounterLengths)
{
    private const int FixedWords = 4;

    public static HostRecord Read(byte[] record)
    {
        ReadOnlySpan<long> words = MemoryMarshal.Cast<byte, long>(record);
        return new HostRecord(words[0], new ClockMark(words[1], words[2], words[3]), [.. words[FixedWords..]]);
    }

    /// <param name="workers">Those whose files have not been synced yet get a length of zero.</param>
    public void PutInto(RecordStore records, int workers)
    {
        Span<long> words = stackalloc long[FixedWords + workers];
        (words[0], words[1], words[2], words[3]) = (Generation, Clock.Boot, Clock.Uptime, Clock.Now);
        CounterLengths.CopyTo(words[FixedWords..]);
        records.Put(Tables.Host, 0, MemoryMarshal.AsBytes(words));
    }
}
