using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>
/// When a session's buffered downlink is announced to the CP function, and for how long it is kept (clause 5.2.4.2).
/// </summary>
internal sealed class DownlinkNotifier
{
    /// <summary>The QoS flows of each FAR that have been announced, or are about to be.</summary>
    private readonly List<(uint FarId, int Qfi)> announced = [];
    private readonly List<(uint FarId, Ie Report, long Due)> delayed = [];
    private ExtendedBuffering? extended;
    private long extendedUntil = Nanos.Never;

    public long Deadline => Math.Min(extendedUntil, delayed.Count > 0 ? delayed[0].Due : Nanos.Never);

    /// <summary>Nothing is pending or remembered, so the session can drop this notifier.</summary>
    public bool IsEmpty => announced.Count + delayed.Count == 0 && extended is null;

    public int? SuggestedPackets => extended?.SuggestedPackets;

    /// <summary>
    /// Schedules a Downlink Data Report once for each FAR and QoS flow (clause 5.2.3.1), for as long as the FAR buffers and
    /// notifies. Extended buffering announces nothing.
    /// </summary>
    /// <param name="ruled">The QFI that the PDR's QERs give, if any.</param>
    public void Arrived(Pdr pdr, Far far, Bar? bar, byte? ruled, in UserPacket user, bool strict, long now)
    {
        byte? qfi = ruled ?? (user.Container.IsPresent ? user.Container.Qfi : null);
        (uint, int) flow = (far.Id, qfi ?? -1);
        if (extended is not null || announced.Contains(flow))
            return;
        announced.Add(flow);

        // OpenAirInterface cannot read the Service Information, and Open5GS refuses a DSCP in it. So unless strict, it is sent
        // only for a QFI that no rule gives.
        ulong? dscp = strict ? (ulong)user.Ip.TrafficClass >> 2 : null;
        qfi = strict || ruled is null ? qfi : null;
        Ie service = dscp is null && qfi is null
            ? default
            : new OctetWriter().Bits(dscp is not null, qfi is not null).Number(dscp, 1).Number(qfi, 1)
                .ToIe(IeType.DownlinkDataServiceInformation);
        Ie report = Ie.Group(IeType.DownlinkDataReport, Ie.Number(IeType.PdrId, pdr.Id, 2), service);
        delayed.Add((far.Id, report, now + (bar?.NotificationDelay ?? 0)));
    }

    public Ie? TakeDue(long now)
    {
        if (delayed is not [(_, Ie report, long due), ..] || due > now)
            return null;
        delayed.RemoveAt(0);
        return report;
    }

    /// <summary>Call when a FAR stops notifying. If it stops buffering too, extended buffering ends.</summary>
    public void Restart(uint farId, bool stillBuffers)
    {
        announced.RemoveAll(flow => flow.FarId == farId);
        delayed.RemoveAll(each => each.FarId == farId);
        if (!stillBuffers)
            (extended, extendedUntil) = (null, Nanos.Never);
    }

    /// <summary>
    /// Call when all buffered packets have left. Resets the FARs that no PDR uses: such a FAR is itself unchanged when a new
    /// quota, or another FAR for the PDR, released its packets.
    /// </summary>
    public void RestartUnused(SessionState state)
    {
        announced.RemoveAll(flow => IsUnused(flow.FarId));
        delayed.RemoveAll(each => IsUnused(each.FarId));

        bool IsUnused(uint farId) => !Array.Exists(state.SharedRules.Pdrs, pdr => pdr.FarId == farId)
            && !Array.Exists(state.Pdrs, pdr => pdr.Far?.Id == farId);
    }

    /// <summary>Call when the buffer has been emptied, so that the next packet is announced again.</summary>
    public void RestartAll()
    {
        announced.Clear();
        delayed.Clear();
    }

    public void Extend(ExtendedBuffering buffering, long now) =>
        (extended, extendedUntil) = buffering.Duration == 0
            ? (null, Nanos.Never)
            : (buffering, Nanos.After(now, buffering.Duration));

    /// <summary>True if extended buffering ends now, and what it held is to be discarded.</summary>
    public bool Expire(long now)
    {
        if (now < extendedUntil)
            return false;
        (extended, extendedUntil) = (null, Nanos.Never);
        return true;
    }
}
