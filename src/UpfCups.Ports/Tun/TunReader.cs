using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Receiving;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Tun;

/// <summary>Reads a TUN device, and does to each packet what its virtio header says is left to do.</summary>
internal sealed class TunReader(FileBatch reads, Origin origin, KernelRoutes routes, Resources resources)
{
    // A slot holds any packet, but only the pages in use cost memory. The odd size spreads slots over the cache's sets.
    private const int SlotSize = 65536 + 192, FewestReads = 2;

    private readonly Mapping slots = resources.Add(new Mapping(FileBatch.Capacity * SlotSize));
    private readonly int[] sizes = new int[FileBatch.Capacity];
    private int wanted = FewestReads;
    private int count;
    private int next;

    public void Read(Inbox inbox)
    {
        for (bool more = true; inbox.HasRoom && (next < count || more);)
        {
            if (next == count)
                more = Fill();
            Span<byte> framed = slots.Bytes.Slice(next * SlotSize, Math.Clamp(sizes[next], 0, SlotSize));
            if (framed.Length >= VirtioHeader.Size + IpHeader.V4Size)
            {
                VirtioHeader header = MemoryMarshal.Read<VirtioHeader>(framed);
                if (header.SegmentSize > 0 && inbox.EndsBefore((framed.Length / header.SegmentSize) + 1))
                    return;
                Add(header, framed[VirtioHeader.Size..], inbox);
            }

            next++;
        }
    }

    /// <summary>False if the device ran dry.</summary>
    private bool Fill()
    {
        for (int slot = 0; slot < wanted; slot++)
            reads.AddRead(slots.Bytes.Slice(slot * SlotSize, SlotSize));
        reads.Run().CopyTo(sizes);
        (count, next) = (wanted, 0);
        int got = 0, octets = 0;
        foreach (int size in sizes.AsSpan(0, count))
            (got, octets) = size > 0 ? (got + 1, octets + size) : (got, octets);

        // An empty read still costs time, and super-packets beyond one batch would drop out of the cache before their turn.
        wanted = Math.Clamp(Math.Min(2 * got, 2 * SlotSize * got / (octets + 1)), FewestReads, FileBatch.Capacity);
        return got == count;
    }

    /// <summary>The kernel sends an ICMP Redirect if it routes a UE's packet back to the device. A UE cannot use it.</summary>
    private bool IsOwnRedirect(ReadOnlySpan<byte> packet)
    {
        const byte RedirectV4 = 5, RedirectV6 = 137;

        // An IPv6 Redirect has a link-local source, which the kernel would not have forwarded.
        return IpHeader.TryRead(packet, out IpHeader ip) && ip.Fragment == FragmentKind.Whole && ip.PayloadOffset < ip.Length
            && packet[ip.PayloadOffset] == (ip.IsV6 ? RedirectV6 : RedirectV4)
            && (ip.IsV6 ? ip.Source.High >> 54 == 0xFE80 >> 6 : routes.Table.IsLocal(ip.Source));
    }

    private void Add(VirtioHeader header, Span<byte> packet, Inbox inbox)
    {
        // The kernel's own router solicitations and group reports are for no UE.
        bool isV6 = packet[0] >> 4 == 6;
        if (isV6 ? packet.Length > 24 && packet[24] == 0xFF : packet[16] >> 4 == 0xE)
            return;
        if ((isV6 ? packet[6] == IpProtocol.IcmpV6 : packet[9] == IpProtocol.Icmp) && IsOwnRedirect(packet))
            return;
        if (header.SegmentSize > 0)
        {
            inbox.AddSegments(packet, header.SegmentSize, origin);
            return;
        }

        if ((header.Flags & VirtioHeader.NeedsChecksum) != 0 && header.ChecksumStart + header.ChecksumField + 2 <= packet.Length)
            TransportChecksum.Finish(packet[header.ChecksumStart..], header.ChecksumField);
        inbox.Add(packet, origin);
    }
}
