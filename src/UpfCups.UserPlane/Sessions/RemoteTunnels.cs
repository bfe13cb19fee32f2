using System.Net;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>A GTP-U peer that sessions send to.</summary>
internal sealed class GtpuPath(NetAddress local)
{
    public NetAddress Local { get; } = local;

    /// <summary>How many FARs of each CP function use it.</summary>
    public Dictionary<Association, int> Users { get; } = [];

    public bool AwaitsEcho { get; set; }

    public bool HasFailed { get; set; }
}

/// <summary>
/// The far ends of all sessions' tunnels: to find the session of an Error Indication, and the paths to supervise.
/// </summary>
internal sealed class RemoteTunnels(SessionTable sessions, LocalAddresses local)
{
    private readonly KeyTable sessionByTunnel = new();

    public Dictionary<NetAddress, GtpuPath> Paths { get; } = [];

    public Session? Find(in NetAddress peer, uint teid)
    {
        Session? session = sessionByTunnel.Find(Key(peer, teid)) is not 0 and uint found ? sessions[(int)found - 1] : null;
        foreach (Far far in session?.Rules.Fars ?? [])
        {
            if (far.OuterHeader is { } outer && outer.Teid == teid && (Is(outer.Address.V4, peer) || Is(outer.Address.V6, peer)))
                return session;
        }

        return null;
    }

    public void Update(Session session, RuleSet before, RuleSet after)
    {
        foreach ((Tunnel tunnel, _) in TunnelsOf(before))
        {
            if (sessionByTunnel.Find(Key(tunnel.Destination, tunnel.Teid)) == session.Index + 1)
                sessionByTunnel.Remove(Key(tunnel.Destination, tunnel.Teid));
        }

        // A path that stays in use keeps its state, so the new users come before the old ones go.
        foreach ((Tunnel tunnel, bool supervised) in TunnelsOf(after))
        {
            sessionByTunnel.Set(Key(tunnel.Destination, tunnel.Teid), (uint)session.Index + 1);
            if (supervised)
                Use(tunnel, session.Association, 1);
        }

        foreach ((Tunnel tunnel, _) in TunnelsOf(before).Where(each => each.Supervised))
            Use(tunnel, session.Association, -1);
    }

    private static bool Is(IPAddress? address, in NetAddress peer) => address is not null && NetAddress.From(address) == peer;

    private static ulong Key(in NetAddress peer, uint teid) => ((ulong)teid << 32) ^ (peer.Low * 0x9E3779B1) ^ peer.High;

    /// <summary>PFCP heartbeats already watch the path to a CP function.</summary>
    private IEnumerable<(Tunnel Tunnel, bool Supervised)> TunnelsOf(RuleSet rules)
    {
        foreach (Far far in rules.Fars)
        {
            if (far.OuterHeader is not null && local.TunnelOf(far, rules) is { } tunnel)
                yield return (tunnel, far.Destination != PfcpInterface.CpFunction);
        }
    }

    private void Use(in Tunnel tunnel, Association user, int change)
    {
        GtpuPath path = CollectionsMarshal.GetValueRefOrAddDefault(Paths, tunnel.Destination,
            out _) ??= new GtpuPath(tunnel.Source);
        if ((CollectionsMarshal.GetValueRefOrAddDefault(path.Users, user, out _) += change) == 0)
            path.Users.Remove(user);
        if (path.Users.Count == 0)
            Paths.Remove(tunnel.Destination);
    }
}
