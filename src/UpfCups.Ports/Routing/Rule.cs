using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>The kernel's FR_ACT values. Any other refuses the packet.</summary>
internal enum RuleAction : byte { Lookup = 1, Goto = 2, Nop = 3, Blackhole = 6 }

/// <summary>What policy rules see of some packets, apart from their destination.</summary>
/// <param name="Source">A rule's <c>from</c> matches if it holds all of this.</param>
/// <param name="Input">The interface on which they arrive. Null for the host's own.</param>
/// <param name="Vrf">The table of the VRF in which they are routed.</param>
internal readonly record struct Flow(Prefix Source, Link? Input = null, RouteOrigin? Vrf = null);

/// <summary>A policy rule, from struct fib_rule_hdr.</summary>
internal sealed record Rule(bool IsV4, uint Priority, RuleAction Action, RouteOrigin Table = 0)
{
    public const int HeaderSize = 12;
    public const int NewMessage = 32, DeleteMessage = 33, GetMessage = 34;
    public const int DestinationAttribute = 1, SourceAttribute = 2, InputAttribute = 3;
    public const int TargetAttribute = 4, PriorityAttribute = 6;

    // Selectors that are not known when the engine asks for a route, by their attributes.
    private static readonly (int Attribute, string Name)[] Unknowable =
        [(12, "tun_id"), (20, "uidrange"), (22, "ipproto"), (23, "sport"), (24, "dport"), (25, "dscp"), (26, "flowlabel")];

    public Prefix? From { get; init; }

    public Prefix? To { get; init; }

    public string? Input { get; init; }

    public bool IsInverted { get; init; }

    /// <summary>It matches packets in any VRF, and looks them up in that VRF's table.</summary>
    public bool ByVrf { get; init; }

    /// <summary>The priority at which a <see cref="RuleAction.Goto"/> goes on.</summary>
    public uint Target { get; init; }

    /// <summary>A route with a prefix no longer than this does not count.</summary>
    public int Suppresses { get; init; } = -1;

    /// <summary>The rule asks for something that the port's packets are assumed not to have, such as an fwmark.</summary>
    public bool SelectsOthers { get; init; }

    /// <summary>The 'ip rule' keyword of a selector that the mirror cannot follow, if any.</summary>
    public string? Unfollowed { get; init; }

    /// <summary>Rules that consult these tables in turn, with the priorities of the kernel's defaults.</summary>
    public static Rule[] Consulting(bool isV4, params RouteOrigin[] tables) =>
        [.. tables.Select((table, i) => new Rule(isV4, i == 0 ? 0 : 32765 + (uint)i, RuleAction.Lookup, table))];

    public static Rule? Read(ReadOnlySpan<byte> message)
    {
        const int Mark = 10, SuppressGroup = 13, SuppressLength = 14, MarkMask = 16, Output = 17, Vrf = 19;
        const int Inverted = 2, Unresolved = 4;
        if (message[0] is not (Libc.AfInet or Libc.AfInet6))
            return null;
        byte[] attributes = [.. message[HeaderSize..]];
        bool Has(int attribute) => !Netlink.Attribute(attributes, attribute).IsEmpty;
        Prefix? Selector(int attribute, int length) => Has(attribute)
            ? new Prefix(SocketAddresses.FromOctets(Netlink.Attribute(attributes, attribute)), length).Widen(length)
            : null;

        int flags = ReadInt32LittleEndian(message[8..]), mask = Netlink.Number(attributes, MarkMask);
        string? unknowable = message[3] != 0 ? "tos" : Unknowable.FirstOrDefault(each => Has(each.Attribute)).Name;
        return new Rule(message[0] == Libc.AfInet, (uint)Netlink.Number(attributes, PriorityAttribute),
            (flags & Unresolved) != 0 ? RuleAction.Nop : (RuleAction)message[7], Route.TableOf(message))
        {
            From = Selector(SourceAttribute, message[2]),
            To = Selector(DestinationAttribute, message[1]),
            Input = Has(InputAttribute) ? Netlink.Text(attributes, InputAttribute) : null,
            IsInverted = (flags & Inverted) != 0,
            ByVrf = Netlink.Attribute(attributes, Vrf) is [not 0],
            Target = (uint)Netlink.Number(attributes, TargetAttribute),
            Suppresses = Netlink.Number(attributes, SuppressLength, -1),

            // Only a socket that is bound to an interface has an output before it is routed.
            SelectsOthers = unknowable is not null || (Netlink.Number(attributes, Mark) & mask) != 0 || Has(Output),
            Unfollowed = unknowable
                ?? (mask != 0 ? "fwmark" : Netlink.Number(attributes, SuppressGroup, -1) != -1 ? "suppress_ifgroup" : null),
        };
    }

    /// <param name="links">By index. A rule's <c>iif</c> may name the VRF of the input.</param>
    public bool Matches(in Flow flow, Prefix destination, IReadOnlyDictionary<int, Link> links) => IsInverted != (!SelectsOthers
        && From?.Contains(flow.Source) != false && To?.Contains(destination) != false && (!ByVrf || flow.Vrf is not null)
        && (Input is null || Input == (flow.Input?.Name ?? "lo")
            || (flow.Input is { Vrf: not null } member && Input == links.GetValueOrDefault(member.Master)?.Name)));
}
