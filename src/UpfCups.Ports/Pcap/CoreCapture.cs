using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Receiving;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Pcap;

/// <summary>Captures the plain packets on one interface.</summary>
internal sealed class CoreCapture : ICoreDevice
{
    private readonly Capture capture;
    private readonly Attachment wired;
    private readonly SegmentSizes sizes;
    private readonly string? share;
    private Prefix[] covered = [];
    private Link link;
    private FrameFilter filter;

    public CoreCapture(Capture capture, Attachment wired, int worker, int workers, KernelRoutes routes, Resources resources)
    {
        (this.capture, this.wired, link) = (capture, wired, wired.Link);
        share = workers > 1 && !wired.Side.HidesUe ? Steering.Expression(wired.Side.Origin, worker, workers) : null;
        filter = new FrameFilter(link, wired.Side, wired.Side.Exempt(routes), share);
        int bufferSize = BufferSize(wired.Side, worker, workers);
        sizes = Capture.Explain(link.Name, () =>
        {
            capture.Filter = filter.Expression;
            return new SegmentSizes(capture, link.Index, filter.Expression, bufferSize / 2, resources);
        });
    }

    public int Number => capture.Number;

    public Origin Origin => wired.Side.Origin;

    /// <summary>The prefixes to capture beside the pools, from the next <see cref="FollowCover"/> on.</summary>
    public PrefixCover Cover { get; } = new();

    /// <summary>Zero for a worker that reads nothing of this side.</summary>
    public static int BufferSize(PlainSide side, int worker, int workers) =>
        side.IsEmpty || (side.HidesUe && worker > 0) ? 0 : (32 << 20) / (side.HidesUe ? 1 : Math.Min(workers, 4));

    public void FollowCover(KernelRoutes routes)
    {
        if (covered != Cover.Prefixes)
            Update(routes);
    }

    public void Update(KernelRoutes routes)
    {
        link = routes.Refresh(link);
        PlainSide side = wired.Side with { Destinations = [.. wired.Side.Destinations, .. covered = Cover.Prefixes] };
        FrameFilter current = new(link, side, side.Exempt(routes), share);
        if (current.Expression == filter.Expression)
            return;
        filter = current;
        Capture.Explain(link.Name, () =>
        {
            sizes.SetFilter(capture, filter.Expression);
            return capture.Filter = filter.Expression;
        });
    }

    public void Read(Inbox inbox)
    {
        for (int reads = 0; reads < PacketBatch.Capacity && inbox.HasRoom && capture.Next(); reads++)
        {
            ReadOnlySpan<byte> frame = capture.Frame;
            int header = wired.Side.TakesTags ? Origin.HeaderSize(frame) : Ethernet.HeaderSize;
            if (header == Ethernet.HeaderSize)
                Add(frame[header..], wired.Side.Origin, inbox);
            else if (filter.Takes(frame, header))
                Add(frame[header..], wired.Side.Origin.Behind(frame[..header]), inbox);
        }
    }

    private void Add(ReadOnlySpan<byte> packet, Origin origin, Inbox inbox)
    {
        // The filter of the SegmentSizes socket does not look behind a second tag.
        bool partial = IpHeader.TryRead(packet, out IpHeader ip) && TransportChecksum.IsPartial(packet, ip);
        if (partial && origin.Tags.Count < 2 && sizes.Find(packet, ip) is > 0 and int size)
            inbox.AddSegments(packet, size, origin);
        else if (packet.Length > link.Mtu + 4) // Drivers allow for a VLAN tag.
            inbox.AddUnmeasured(packet, link.Mtu, origin);
        else
            TransportChecksum.FinishPartial(inbox.Add(packet, origin));
    }
}
