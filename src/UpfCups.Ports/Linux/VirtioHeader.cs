namespace UpfCups.Ports.Linux;

/// <summary>struct virtio_net_hdr: what is left to do for the packet behind it, on a TUN device or a packet socket.</summary>
/// <param name="SegmentSize">The payload of each segment of a super-packet, or zero.</param>
/// <param name="ChecksumField">Counted from <paramref name="ChecksumStart"/>.</param>
internal readonly record struct VirtioHeader(
    byte Flags, byte Kind, ushort HeaderSize, ushort SegmentSize, ushort ChecksumStart, ushort ChecksumField)
{
    public const int Size = 10;
    public const byte NeedsChecksum = 1;
    public const byte TcpV4 = 1, TcpV6 = 4;
}
