using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Receiving;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Pcap;

/// <summary>Captures the packets for the UE pools on one core interface.</summary>
internal sealed class CoreCapture : ICoreDevice
{
    public const int BufferSize = 32 << 20;

    private readonly Capture capture;
    private readonly Attachment wired;
    private readonly SegmentSizes sizes;
    private Link link;
    private string filter;

    public CoreCapture(Capture capture, Attachment wired, KernelRoutes routes, Resources resources)
    {
        (this.capture, this.wired, link) = (capture, wired, wired.Link);
        filter = Filter(routes);
        sizes = Capture.Explain(link.Name, () =>
        {
            capture.Filter = filter;
            return new SegmentSizes(capture, link.Index, filter, BufferSize / 2, resources);
        });
    }

    public int Number => capture.Number;

    public void Update(KernelRoutes routes)
    {
        link = routes.Refresh(link);
        if (Filter(routes) == filter)
            return;
        filter = Filter(routes);
        Capture.Explain(link.Name, () =>
        {
            sizes.SetFilter(capture, filter);
            return capture.Filter = filter;
        });
    }

    public void Read(Inbox inbox)
    {
        for (int reads = 0; reads < PacketBatch.Capacity && inbox.HasRoom && capture.Next(); reads++)
        {
            ReadOnlySpan<byte> packet = capture.Frame[Ethernet.HeaderSize..];
            bool partial = IpHeader.TryRead(packet, out IpHeader ip) && TransportChecksum.IsPartial(packet, ip);
            if (partial && sizes.Find(capture.Frame, ip) is > 0 and int size)
                inbox.AddSegments(packet, size, wired.Network);
            else if (packet.Length > link.Mtu + 4) // Drivers allow for a VLAN tag.
                inbox.AddUnmeasured(packet, link.Mtu, wired.Network);
            else
                TransportChecksum.FinishPartial(inbox.Add(packet, wired.Network));
        }
    }

    private static string AnyOf(Prefix[] prefixes) =>
        string.Join(" or ", prefixes.Select(prefix => $"({(prefix.Address.IsV4 ? "ip" : "ip6")} dst net {prefix})"));

    /// <summary>What this host sends is not to its own MAC. The word vlan comes last, as it shifts what follows.</summary>
    private string Filter(KernelRoutes routes) =>
        $"ether dst {BitConverter.ToString(link.Mac!).Replace('-', ':')} and ({AnyOf(wired.Pools)})" +
        (routes.HostPrefixesIn(wired.Pools) is { Length: > 0 } own ? $" and not ({AnyOf(own)})" : "") + " and not vlan";
}
