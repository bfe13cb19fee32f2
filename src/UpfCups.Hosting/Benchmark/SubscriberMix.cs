using System.Net;

namespace UpfCups.Hosting.Benchmark;

/// <summary>Which subscribers differ from the standard load's, and how. Any 200 in a row hold each kind in proportion.</summary>
/// <param name="IsV6">Whether a subscriber has an IPv6 /64, in place of an IPv4 address.</param>
/// <param name="HasOwnFilter">Whether its filter names a remote address and ports of its own, as in a voice call.</param>
internal sealed record SubscriberMix(Func<int, bool> IsV6, Func<int, bool> HasOwnFilter)
{
    /// <summary>Where there are heavy subscribers, one in so many is.</summary>
    public const int HeavyOneIn = 10;

    private const ulong V6Ues = 0x2001_0DB8_0000_0000, V6Servers = 0x2001_0DB8_FFFF_0000;
    private const ushort UePort = 40000, ServerPort = 5004;

    private static readonly Ie V4Filter = new SdfFilter(StandardLoad.Flow(0)).ToIe();
    private static readonly Ie V6Filter = Filter("2001:db8:ffff:1::/64 5000-5010 to assigned");

    public static SubscriberMix Plain { get; } = new(_ => false, _ => false);

    public static SubscriberMix V6 { get; } = Plain with { IsV6 = _ => true };

    public static SubscriberMix OwnFilters { get; } = Plain with { HasOwnFilter = _ => true };

    /// <summary>The last digit says who is heavy. These sums of digits are independent of it, and of each other.</summary>
    public static SubscriberMix Operator { get; } = new(i => ((i / 10) + (i / 100)) % 2 == 1, i => (i + (i / 10)) % 10 == 9)
    {
        IsOperators = true,
    };

    /// <summary>A tenth of the subscribers send nine tenths, and each has a grant, periodic reports and idle cycles.</summary>
    public bool IsOperators { get; private init; }

    public IPAddress AddressOf(int subscriber) => Ends(subscriber, isFiltered: false).Ue.Address.ToIPAddress();

    public Ie FilterOf(int subscriber)
    {
        if (!HasOwnFilter(subscriber))
            return IsV6(subscriber) ? V6Filter : V4Filter;
        (UdpEndpoint ue, UdpEndpoint remote) = Ends(subscriber, isFiltered: true);
        return Filter($"{remote.Address} {remote.Port} to assigned {ue.Port}");
    }

    /// <param name="isFiltered">The flow matches the subscriber's filter. If not, it takes the default PDRs.</param>
    public (UdpEndpoint Ue, UdpEndpoint Remote) Ends(int subscriber, bool isFiltered)
    {
        bool isV6 = IsV6(subscriber);
        uint number = (uint)subscriber;
        NetAddress ue = isV6 ? NetAddress.From(V6Ues + number, 1) : StandardLoad.UeAddress(subscriber);
        if (isFiltered && HasOwnFilter(subscriber))
        {
            NetAddress caller = isV6 ? NetAddress.From(V6Servers + 2, number) : NetAddress.FromV4(0x64400000 + number);
            return (new(ue, (ushort)(30000 + (number % 29989))), new(caller, (ushort)(10000 + (number % 19997))));
        }

        NetAddress server = isV6 ? NetAddress.From(V6Servers + (isFiltered ? 1u : 0), 77)
            : isFiltered ? NetAddress.FromV4(StandardLoad.FilteredServer) : StandardLoad.OtherServer;
        return (new(ue, UePort), new(server, ServerPort));
    }

    private static Ie Filter(string ends) => new SdfFilter(FlowDescription.Parse($"permit out 17 from {ends}")).ToIe();
}
