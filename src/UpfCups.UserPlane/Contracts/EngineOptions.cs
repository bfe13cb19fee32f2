using System.Net;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Inspection;
using UpfCups.UserPlane.Marking;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.State;

namespace UpfCups.UserPlane;

/// <summary>A data network: the Network Instances that name it, and the pools from which UE addresses are chosen.</summary>
public sealed record NetworkOptions(IReadOnlyList<string> Instances, IReadOnlyList<UePool> UePools)
{
    /// <summary>Destinations that the network's UEs may not send to.</summary>
    public IReadOnlyList<IPNetwork> Denied { get; init; } = [];
}

/// <summary>Who acts as the IP router, and lowers the TTL, for a packet that arrives or leaves as plain IP.</summary>
public enum IpRouter
{
    /// <summary>Nobody, as in replay: TTLs and checksums are not looked at.</summary>
    None,

    /// <summary>The engine only drops what the kernel would, so that it is not charged.</summary>
    Kernel,
    Engine,
}

/// <summary>What one of the engine's addresses is for, and how peers know it.</summary>
public sealed record AddressRole(IPAddress Address)
{
    /// <summary>What peers are told instead, behind a one-to-one NAT.</summary>
    public IPAddress? Advertised { get; init; }

    /// <summary>For GTP-U. Null serves every side.</summary>
    public PfcpInterface? Side { get; init; }

    /// <summary>For GTP-U. Empty serves every Network Instance.</summary>
    public IReadOnlyList<string> NetworkInstances { get; init; } = [];

    public IPAddress Told => Advertised ?? Address;
}

/// <summary>An engine's settings. Durations are in <see cref="Nanos"/>.</summary>
/// <param name="GtpuAddresses">Where G-PDUs arrive. The first of each family goes into the F-TEIDs that the engine
/// chooses.</param>
public sealed record EngineOptions(NodeId NodeId, IReadOnlyList<IPAddress> GtpuAddresses)
{
    /// <summary>In the order of <see cref="Packet.Network"/>. The first also serves Network Instances that none names.</summary>
    public IReadOnlyList<NetworkOptions> Networks { get; init; } = [];

    /// <summary>For replay: take every F-TEID's address as the engine's own, and every Network Instance as a network.</summary>
    public bool AdoptsEndpoints { get; init; }

    /// <summary>Optional roles of the <see cref="GtpuAddresses"/>. One address may have several.</summary>
    public IReadOnlyList<AddressRole> GtpuRoles { get; init; } = [];

    /// <summary>Optional roles of the PFCP addresses.</summary>
    public IReadOnlyList<AddressRole> PfcpRoles { get; init; } = [];

    public IpRouter IpRouter { get; init; }

    /// <summary>Call <see cref="IEngineOutput.RouteChanged"/>.</summary>
    public bool AnnouncesRoutes { get; init; }

    /// <summary>Forward UE-to-UE packets inside the engine, instead of leaving that to the core side.</summary>
    public bool Hairpins { get; init; } = true;

    /// <summary>The MTU that tunnelled packets must fit, to which the TCP MSS is clamped. Zero leaves the MSS alone.</summary>
    public int AccessMtu { get; init; }

    /// <summary>The CP functions with which the engine starts the association itself. It needs a heartbeat interval.</summary>
    public IReadOnlyList<PfcpPath> CpFunctions { get; init; } = [];

    /// <summary>Between PFCP heartbeats. Zero sends none.</summary>
    public long HeartbeatInterval { get; init; }

    /// <summary>The silence after which a CP function's sessions end. Zero keeps them. It needs a heartbeat interval.</summary>
    public long CpTimeout { get; init; }

    /// <summary>Between GTP-U Echo Requests on each path in use. Zero sends none.</summary>
    public long EchoInterval { get; init; }

    public int MaxSessions { get; init; } = 1_000_000;

    /// <summary>
    /// A procedure that reaches many sessions, as when a CP function restarts, handles this many at once and leaves the rest to
    /// <c>Engine.Advance</c>, so that other requests are answered meanwhile. By default it handles all.
    /// </summary>
    public int SessionsPerSlice { get; init; } = int.MaxValue;

    /// <summary>False compiles every request anew. Tests use that as the reference for shared templates.</summary>
    internal bool SharesTemplates { get; init; } = true;

    /// <summary>Gives candidates for SEIDs and TEIDs. Without it they count up, so that runs repeat.</summary>
    public Func<ulong>? Identifiers { get; init; }

    public long T1 { get; init; } = 3 * Nanos.Second;

    public int N1 { get; init; } = 3;

    /// <summary>Silence that counts as a stop of traffic, for a URR with no Inactivity Detection Time.</summary>
    public long StopOfTrafficTime { get; init; } = 60 * Nanos.Second;

    public Workarounds Workarounds { get; init; }

    /// <summary>Follow TS 29.244 to the letter, also where common CP functions need a lenient reading.</summary>
    public bool Strict { get; init; }

    /// <summary>Usage reports beyond this many octets follow in further messages.</summary>
    public int MaxMessageSize { get; init; } = 8000;

    public int MaxBufferedPacketsPerSession { get; init; } = 1024;

    public long MaxBufferedOctets { get; init; } = 256 << 20;

    public PredefinedRules Predefined { get; init; } = PredefinedRules.None;

    /// <summary>As a TDF-U: a session with no tunnel takes and sends plain IP on the access side too.</summary>
    public bool PlainAccess { get; init; }

    /// <summary>False refuses a FAR with VLAN tags, for a port that has no frames.</summary>
    public bool CarriesTags { get; init; } = true;

    /// <summary>Null if there is no other charging point.</summary>
    public MarkingOptions? Marking { get; init; }

    public VendorIes Vendor { get; init; } = VendorIes.Default;

    /// <summary>How many flows and addresses learnt from DNS the flow table has room for.</summary>
    public int MaxFlows { get; init; } = 500_000;

    /// <summary>A new engine restores its state from this store, and keeps the store current. Null keeps nothing.</summary>
    public IStateStore? State { get; init; }

    public IPacketTrace? Trace { get; init; }

    /// <summary>PFCP from any other address is ignored. Empty allows all.</summary>
    public IReadOnlyList<IPNetwork> AllowedCpFunctions { get; init; } = [];

    /// <summary>Filter even if <see cref="AllowedCpFunctions"/> is empty: <c>Engine.SetNamedCpFunctions</c> adds more.</summary>
    public bool AllowsOnlyListed { get; init; }

    /// <summary>
    /// What no user packet may reach, beside the PFCP and GTP-U ports of <see cref="GtpuAddresses"/>. An unspecified address
    /// stands for each that <see cref="IRoutes.IsLocal"/> names.
    /// </summary>
    public IReadOnlyList<IPEndPoint> OwnServices { get; init; } = [];

    /// <summary>The servers whose answers teach an application's addresses. Empty trusts any.</summary>
    public IReadOnlyList<IPAddress> DnsServers { get; init; } = [];
}
