using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Sessions;

/// <summary>A PFCP session. Only its engine changes it.</summary>
public sealed class Session
{
    internal HeldPackets Held;
    internal RateLimit ErrorReports = new(1);

    internal Session(ulong seid, Association association, ulong cpSeid, PfcpPath reportPath, SessionUsage usage, long now) =>
        (Seid, Association, CpSeid, ReportPath, Usage, LastPacket) = (seid, association, cpSeid, reportPath, usage, now);

    public ulong Seid { get; }

    public ulong CpSeid { get; internal set; }

    public NodeId CpNode => Association.NodeId;

    public RuleSet Rules { get; internal set; } = RuleSet.Empty;

    internal Association Association { get; }

    internal PfcpPath ReportPath { get; set; }

    internal SessionUsage Usage { get; }

    internal ActivePdr[] Pdrs { get; set; } = [];

    internal Placement Placement { get; set; } = Placement.None;

    /// <summary>Its place in the <see cref="SessionTable"/>.</summary>
    internal int Index { get; set; }

    internal int HeapIndex { get; set; } = -1;

    internal long Deadline { get; set; } = Nanos.Never;

    /// <summary>The next Activation or Deactivation Time of a PDR.</summary>
    internal long NextRuleChange { get; set; } = Nanos.Never;

    /// <summary>The User Plane Inactivity Timer in seconds; zero is off.</summary>
    internal uint InactivityTimer { get; set; }

    internal long LastPacket { get; set; }

    /// <summary>Null until it first buffers downlink.</summary>
    internal DownlinkNotifier? Notifier { get; set; }

    internal FqCsid[] ConnectionSets { get; set; } = [];

    internal int UnansweredReports { get; set; }

    internal long InactivityDue => InactivityTimer == 0 ? Nanos.Never : LastPacket + (InactivityTimer * Nanos.Second);
}
