using System.Runtime.InteropServices;

namespace UpfCups.Hosting.State;

/// <summary>
/// Where the journal begins, and how far the disk is known to have it. A journal that ends before that point is damaged. One that
/// ends after it was cut by a crash or a power loss.
/// </summary>
/// <param name="Seed">The checksum of the frame before the first segment.</param>
internal readonly record struct JournalManifest(long FirstSegment, uint Seed, long SyncedSegment, long SyncedLength)
{
    public static JournalManifest Empty => new(1, 0, 1, 0);

    public static JournalManifest Read(byte[] record) =>
        MemoryMarshal.Cast<byte, long>(record) is [long first, long seed, long segment, long length]
            ? new(first, (uint)seed, segment, length)
            : throw new InvalidDataException("the journal's manifest has the wrong size");

    public byte[] ToOctets() => [.. MemoryMarshal.AsBytes<long>([FirstSegment, Seed, SyncedSegment, SyncedLength])];
}
