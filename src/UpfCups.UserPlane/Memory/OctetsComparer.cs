using System.Buffers.Binary;
using System.Numerics;

namespace UpfCups.UserPlane.Memory;

/// <summary>Lets a dictionary have octet strings as keys, and find one by a span without copying it.</summary>
internal sealed class OctetsComparer : IEqualityComparer<byte[]>, IAlternateEqualityComparer<ReadOnlySpan<byte>, byte[]>
{
    private static readonly OctetsComparer Instance = new();

    public static Dictionary<byte[], T>.AlternateLookup<ReadOnlySpan<byte>> NewDictionary<T>() =>
        new Dictionary<byte[], T>(Instance).GetAlternateLookup<ReadOnlySpan<byte>>();

    public static uint Hash(ReadOnlySpan<byte> octets)
    {
        uint hash = (uint)octets.Length;
        for (; octets.Length >= sizeof(ulong); octets = octets[sizeof(ulong)..])
            hash = BitOperations.Crc32C(hash, BinaryPrimitives.ReadUInt64LittleEndian(octets));
        foreach (byte octet in octets)
            hash = BitOperations.Crc32C(hash, octet);
        return hash;
    }

    public bool Equals(byte[]? x, byte[]? y) => x.AsSpan().SequenceEqual(y);

    public bool Equals(ReadOnlySpan<byte> alternate, byte[] other) => alternate.SequenceEqual(other);

    public int GetHashCode(byte[] octets) => (int)Hash(octets);

    public int GetHashCode(ReadOnlySpan<byte> alternate) => (int)Hash(alternate);

    public byte[] Create(ReadOnlySpan<byte> alternate) => alternate.ToArray();
}
