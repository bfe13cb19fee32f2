using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.UserPlane.Parsing;

/// <summary>
/// Reassembles packets that the other charging point's <c>MarkWriter</c> has fragmented. A packet's IPv6 fragments are
/// sent in a row, so one buffer is enough.
/// </summary>
internal sealed class LinkReassembler
{
    private const int FragmentHeaderSize = 8;

    private uint identification;
    private int filled;

    /// <summary>The packet lies behind the headroom.</summary>
    public byte[] Memory { get; } = new byte[PacketBatch.Headroom + IpHeader.V6Size + ushort.MaxValue];

    /// <summary>
    /// The length of the packet that this fragment completes, zero if more must come, or -1 if it is of no use.
    /// </summary>
    public int Add(ReadOnlySpan<byte> fragment, in IpHeader ip)
    {
        if (!ip.IsV6 || fragment[6] != IpProtocol.Fragment)
            return -1;
        int position = ReadUInt16BigEndian(fragment[(IpHeader.V6Size + 2)..]);
        ReadOnlySpan<byte> piece = fragment[(IpHeader.V6Size + FragmentHeaderSize)..ip.Length];
        Span<byte> whole = Memory.AsSpan(PacketBatch.Headroom);
        if (position < 8)
        {
            fragment[..IpHeader.V6Size].CopyTo(whole);
            (whole[6], identification, filled) = (fragment[IpHeader.V6Size], ip.FragmentId, 0);
        }

        if (ip.FragmentId != identification || (position & ~7) != filled || !piece.TryCopyTo(whole[(IpHeader.V6Size + filled)..]))
            return -1;
        filled += piece.Length;
        if ((position & 1) != 0)
            return 0;
        (int length, filled) = (filled, -1);
        WriteUInt16BigEndian(whole[4..], (ushort)length);

        // A nested fragment is refused: it would come back here while the buffer is in use.
        return IpHeader.TryRead(whole, out IpHeader outer) && outer.Fragment == FragmentKind.Whole ? outer.Length : -1;
    }
}
