using System.Runtime.CompilerServices;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>
/// A PFCP session. Only its engine changes it. At rest it is this and three blocks in slabs: its rules, its usage, and what its
/// packets touch.
/// </summary>
public sealed class Session
{
    internal HeldPackets Held;

    private readonly RuleStore store;

    internal Session(ulong seid, PfcpEntity entity, ulong cpSeid, PfcpPath reportPath, RuleStore store, int worker) =>
        (Seid, Entity, CpSeid, ReportPath, this.store, Worker) = (seid, entity, cpSeid, reportPath, store, (byte)worker);

    public ulong Seid { get; }

    public ulong CpSeid { get; internal set; }

    public NodeId CpNode => Association.NodeId;

    /// <summary>The rules are unpacked on each call, so callers should keep the result.</summary>
    public RuleSet Rules => store.Read(RulesRecord);

    /// <summary>Its rules in the <see cref="RuleStore"/>, as the latest request has left them.</summary>
    internal uint RulesRecord { get; set; }

    /// <summary>The bulk job that has yet to reach this session, or zero.</summary>
    internal int Job { get; set; }

    /// <summary>The PFCP entity to which reports go.</summary>
    internal PfcpEntity Entity { get; set; }

    internal Association Association => Entity.Association;

    internal PfcpPath ReportPath { get; set; }

    internal Binding Binding { get; set; } = Binding.None;

    /// <summary>The F-SEID that the CP function last gave.</summary>
    internal FSeid CpFSeid => new(CpSeid, Binding.CpAddress.IsEmpty ? DualAddress.Of(Entity.Address) : Binding.CpAddress);

    internal int UnansweredReports { get; set; }

    internal long NextErrorReport { get; set; }

    /// <summary>The session's index in the <see cref="SessionTable"/>.</summary>
    internal int Index { get; set; }

    /// <summary>Only this worker touches the members below, or the control thread while it holds the worker.</summary>
    internal byte Worker { get; }

    /// <summary>The rules in force for packets. They lag behind <see cref="RulesRecord"/> while a change is posted.</summary>
    internal uint InstalledRules { get; set; }

    /// <summary>The record of the packed <see cref="SessionState"/>. Zero while the session is unpacked.</summary>
    internal uint StateRecord { get; set; }

    /// <summary>Where its hot records lie.</summary>
    internal (uint Start, int Size) Block { get; set; }

    /// <summary>Null while the session is packed.</summary>
    internal SessionState? State { get; set; }

    /// <summary>If another packet takes the slow path before this instant, the session stays unpacked for a while.</summary>
    internal long BusyUntil { get; set; }

    internal long Deadline { get; set; } = Nanos.Never;

    /// <summary>Null unless the session has buffered downlink.</summary>
    internal DownlinkNotifier? Notifier { get; set; }

    /// <summary>Null unless a wildcard PDR has detected an application, for a UE that has no session.</summary>
    internal UnsolicitedReports? Unsolicited { get; set; }

    /// <summary>Begins to fetch this object from memory.</summary>
    internal void Prefetch() => Slab.Prefetch(ref Unsafe.As<StrongBox<byte>>(this).Value, lines: 3);
}
