using System.Net;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Requests;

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
internal sealed class RemoteTunnels(SessionTable sessions, RuleStore store, LocalAddresses local)
{
    private readonly SessionRules moving = new(store, local);
    private readonly KeyTable sessionByTunnel = new() { HasOneThread = true };

    public Dictionary<NetAddress, GtpuPath> Paths { get; } = [];

    public static Far? FarTo(Session session, NetAddress peer, uint teid) => Array.Find(session.Rules.Fars,
        far => far.OuterHeader is { } outer && outer.Teid == teid && (Is(outer.Address.V4, peer) || Is(outer.Address.V6, peer)));

    /// <summary>The session that may send to a tunnel. The table holds only a hash, so the caller must check.</summary>
    public Session? Candidate(in NetAddress peer, uint teid) =>
        sessionByTunnel.Find(Key(peer, teid)) is not 0 and uint found ? sessions[(int)found - 1] : null;

    public void Update(Session session, SessionRules before, SessionRules after)
    {
        TunnelTemplate[] old = before.Tunnels;
        foreach (ref readonly TunnelTemplate each in old.AsSpan())
        {
            if (Key(each.For(before.Parameters, local)) is var key && sessionByTunnel.Find(key) == session.Index + 1)
                sessionByTunnel.Remove(key);
        }

        // Add the new users before removing the old, so that a path which stays in use keeps its state.
        foreach (ref readonly TunnelTemplate each in after.Tunnels.AsSpan())
        {
            sessionByTunnel.Set(Key(each.For(after.Parameters, local)), (uint)session.Index + 1);
            Use(each, after.Parameters, session.Association, 1);
        }

        foreach (ref readonly TunnelTemplate each in old.AsSpan())
            Use(each, before.Parameters, session.Association, -1);
    }

    /// <summary>Another association is about to take the session over, and with it the reports on its paths.</summary>
    public void Transfer(Session session, Association to)
    {
        foreach (TunnelTemplate each in moving.Load(session.RulesRecord).Tunnels)
        {
            Use(each, moving.Parameters, to, 1);
            Use(each, moving.Parameters, session.Association, -1);
        }
    }

    private static bool Is(IPAddress? address, in NetAddress peer) => address is not null && NetAddress.From(address) == peer;

    private static ulong Key(in NetAddress peer, uint teid) => ((ulong)teid << 32) ^ (peer.Low * 0x9E3779B1) ^ peer.High;

    private static ulong Key(in Tunnel tunnel) => Key(tunnel.Destination, tunnel.Teid);

    private void Use(in TunnelTemplate template, Parameters parameters, Association user, int change)
    {
        // PFCP heartbeats already watch the path to a CP function.
        if (template.IsToCpFunction)
            return;
        Tunnel tunnel = template.For(parameters, local);
        GtpuPath path = CollectionsMarshal.GetValueRefOrAddDefault(Paths, tunnel.Destination,
            out _) ??= new GtpuPath(tunnel.Source);
        if ((CollectionsMarshal.GetValueRefOrAddDefault(path.Users, user, out _) += change) == 0)
            path.Users.Remove(user);
        if (path.Users.Count == 0)
            Paths.Remove(tunnel.Destination);
    }
}
