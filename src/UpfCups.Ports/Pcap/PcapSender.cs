using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Pcap;

/// <summary>Sends frames in bulk on the captures' sockets. SharpPcap's SendPacket sends one, and throws on a loss.</summary>
internal sealed class PcapSender(Capture[] captures, KernelRoutes routes, RawIpSender kernel, Resources resources)
    : LinkSender(routes, kernel, resources)
{
    private readonly FrameSender[] links = [.. captures.Select(capture => new FrameSender(capture.Number, resources))];

    /// <summary>Frames that an interface would not take.</summary>
    public long Dropped => links.Sum(link => link.Dropped);

    /// <inheritdoc cref="MessageBatch.QueueRefusals"/>
    public long QueueRefusals => links.Sum(link => link.QueueRefusals);

    public override void Flush()
    {
        foreach (FrameSender link in links)
            link.Flush();
    }

    public override bool TryQueue(ReadOnlySpan<byte> packet, ref Hop hop, VlanTags tags)
    {
        links[hop.Egress].Queue(packet, ref hop, tags);
        return true;
    }
}
