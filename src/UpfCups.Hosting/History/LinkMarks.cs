using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Marking;
using UpfCups.UserPlane.Parsing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.Hosting.History;

/// <summary>Reads marks as the engine does, on a copy of a packet. <c>Engine.Inspect</c> reads none.</summary>
internal sealed class LinkMarks(MarkingOptions options)
{
    private readonly MarkReader received = new(options);
    private readonly MarkReader sent = new(options with { Local = options.Peer, Peer = options.Local });
    private readonly MarkMap configured = new(options.Scheme.Marks);

    /// <summary>Narrows a packet to the user's, and gives what may be its mark.</summary>
    /// <param name="isSent">The packet is on its way to the other charging point.</param>
    public UserPacket TakeOff(Span<byte> memory, ref Packet packet, bool isSent = false)
    {
        var user = new UserPacket { Tags = packet.Tags };
        if (IpHeader.TryRead(memory.Slice(packet.Offset, packet.Length), out user.Ip))
            (isSent ? sent : received).Unwrap(memory, ref packet, ref user);
        return user;
    }

    /// <summary>The charging key of a mark. A session's own map replaces the configured one.</summary>
    public uint? KeyOf(in UserPacket user, MarkMapping[] own) => user.MarkState switch
    {
        MarkState.Charged => user.Mark,
        MarkState.Unmapped when (own.Length > 0 ? new MarkMap(own) : configured).TryKeyOf((int)user.Mark, out uint key) => key,
        _ => null,
    };
}
