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

    public int? SuggestedPackets => extended?.SuggestedPackets;

    /// <summary>
    /// Once for each FAR and QoS flow (clause 5.2.3.1), until the CP function sets the FAR's Apply Action again. Extended
    /// buffering announces nothing.
    /// </summary>
    /// <param name="ruled">The container that the PDR's QERs give, if any.</param>
    /// <param name="received">The one that the packet came with, if any.</param>
    public void Arrived(ActivePdr pdr, Far far, Bar? bar, PduSessionContainer ruled, PduSessionContainer received, long now)
    {
        (uint, int) flow = (far.Id, ruled.IsPresent ? ruled.Qfi : received.IsPresent ? received.Qfi : -1);
        if (extended is not null || announced.Contains(flow))
            return;
        announced.Add(flow);

        // Only where the PDR does not say the QFI, as OpenAirInterface cannot read this IE. No PPI: Open5GS refuses one.
        Ie service = ruled.IsPresent || !received.IsPresent
            ? default
            : new OctetWriter().Bits(false, true).Number(received.Qfi, 1).ToIe(IeType.DownlinkDataServiceInformation);
        Ie report = Ie.Group(IeType.DownlinkDataReport, Ie.Number(IeType.PdrId, pdr.Rule.Id, 2), service);
        delayed.Add((far.Id, report, now + (bar?.NotificationDelay ?? 0)));
    }

    public Ie? TakeDue(long now)
    {
        if (delayed is not [(_, Ie report, long due), ..] || due > now)
            return null;
        delayed.RemoveAt(0);
        return report;
    }

    /// <summary>The CP function has given a FAR a new action, which also ends extended buffering.</summary>
    public void Restart(uint farId, bool stillBuffers)
    {
        announced.RemoveAll(flow => flow.FarId == farId);
        delayed.RemoveAll(each => each.FarId == farId);
        if (!stillBuffers)
            (extended, extendedUntil) = (null, Nanos.Never);
    }

    /// <summary>The buffer has been emptied, so the next packet is a first one again.</summary>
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
