using UpfCups.Packets;
using UpfCups.Ports.Routing;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Pcap;

/// <summary>
/// Chooses the frames of a plain side. The kernel runs a filter with the outer tag taken off, and libpcap then puts it back.
/// So an expression for untagged frames serves for one tag too. Frames with more are all captured, and sorted here.
/// </summary>
internal sealed class FrameFilter
{
    private const int Wanted = 1, Exempt = 2;

    private readonly PrefixTrie destinations = new();
    private readonly PrefixTrie sources = new();

    /// <param name="share">An expression that narrows the filter to one worker's packets, if there are several.</param>
    public FrameFilter(Link link, PlainSide side, Prefix[] exempt, string? share = null)
    {
        destinations.Set(side.Destinations, Wanted);
        destinations.Set(exempt, Exempt);
        sources.Set(side.Sources, Wanted);
        string wanted = $"({string.Join(" or ", Terms("dst", side.Destinations).Concat(Terms("src", side.Sources)))})" +
            (exempt.Length > 0 ? $" and not ({string.Join(" or ", Terms("dst", exempt))})" : "") +
            (share is null ? "" : $" and {share}");

        // Frames that this host sends are not to its own MAC. The word vlan comes last, as it shifts the offsets after it.
        Expression = $"ether dst {BitConverter.ToString(link.Mac!).Replace('-', ':')} and " + (side.TakesTags
            ? $"(({wanted}) or ether proto {Ethernet.CTag} or ether proto {Ethernet.STag})"
            : $"{wanted} and not vlan");
    }

    /// <summary>In libpcap's language.</summary>
    public string Expression { get; }

    /// <summary>Whether the expression would have chosen a frame without its tags.</summary>
    public bool Takes(ReadOnlySpan<byte> frame, int headerSize) =>
        IpHeader.TryRead(frame[headerSize..], out IpHeader ip)
        && ReadUInt16BigEndian(frame[(headerSize - 2)..]) == (ip.IsV6 ? Ethernet.IPv6 : Ethernet.IPv4)
        && destinations.Find(ip.Destination) is not Exempt and int found
        && (found == Wanted || sources.Find(ip.Source) == Wanted);

    private static IEnumerable<string> Terms(string field, Prefix[] prefixes) =>
        prefixes.Select(prefix => $"({(prefix.Address.IsV4 ? "ip" : "ip6")} {field} net {prefix})");
}
