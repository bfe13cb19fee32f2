using System.Net;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Inspection;

/// <param name="Started">The peer's start, by its Recovery Time Stamp.</param>
public sealed record PeerView(NodeId NodeId, IPEndPoint Address, long? Started, CpFunctionFeatures Features, int Sessions);

/// <param name="NextDeadline">Null if no timer runs.</param>
public sealed record SessionView(ulong Seid, ulong CpSeid, NodeId CpNode, int Worker, RuleSet Rules, int BufferedPackets,
    int UnansweredReports, long? NextDeadline, IReadOnlyList<UrrView> Urrs);

/// <summary>A URR now. The counts are those of its next report. A remainder is null where there is no quota.</summary>
public sealed record UrrView(Urr Rule, uint NextUrSeqn, bool IsActive, bool IsExhausted, long UplinkBytes, long DownlinkBytes,
    long Seconds, long Events, long? RemainingBytes, long? RemainingSeconds, long? RemainingEvents, long? NextDeadline)
{
    public bool HasQuota => (RemainingBytes ?? RemainingSeconds ?? RemainingEvents) is not null;

    internal static UrrView Of(UrrState urr, long deadline)
    {
        Amounts used = urr.Unreported;
        return new UrrView(urr.Rule, urr.NextSeqn, urr.IsActive, urr.IsExhausted, used[Amounts.Uplink], used[Amounts.Downlink],
            used[Amounts.Time] / Nanos.Second, used[Amounts.Events], Left(Amounts.Total, Amounts.Uplink, Amounts.Downlink),
            Left(Amounts.Time) / Nanos.Second, Left(Amounts.Events), deadline == Nanos.Never ? null : deadline);

        // A quota that a packet would have crossed is spent, whatever is left of it.
        long? Left(params int[] dimensions) => dimensions.Min(urr.QuotaLeft) is not Amounts.Unlimited and long left
            ? urr.IsExhausted ? 0 : Math.Max(0, left)
            : null;
    }
}
