using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Requests;

/// <summary>Load and Overload Control Information (clauses 6.2.3 and 6.2.4), each for the CP functions that support it.</summary>
internal sealed class LoadControl(EngineOptions options, SessionTable sessions, long started)
{
    /// <summary>The control thread's busy percentages at which overload begins, and below which it ends.</summary>
    private const int Overloaded = 90, Relieved = 70;

    private const int ReductionStep = 10;

    /// <summary>Never 100: only a response can tell a CP function that the overload is over.</summary>
    private const int MostReduction = 90;

    private const int ValiditySeconds = 30;

    // The sequence numbers start from the clock, so that they also rise across a restart.
    private uint loadNumber = (uint)(started / Nanos.Second), overloadNumber = (uint)(started / Nanos.Second);
    private int toldLoad = -1, toldReduction, reduction;
    private Ie loadIe;
    private long toldAt = long.MinValue / 2;

    /// <summary>How busy the host's forwarding loop is, from 0 to 100.</summary>
    public int BusyPercent { get; set; }

    /// <summary>
    /// Call once a second. CP functions send less once they are asked to, so the reduction moves step by step instead of
    /// following the load.
    /// </summary>
    public void NoteSignalling(int busyPercent) => reduction = Math.Clamp(
        reduction + (busyPercent >= Overloaded ? ReductionStep : busyPercent < Relieved ? -ReductionStep : 0), 0, MostReduction);

    /// <summary>The load is the greater of two percentages: sessions in use, and the forwarding loop's busy time.</summary>
    public Ie Load(Association? association)
    {
        if ((association?.Features & CpFunctionFeatures.Load) is null or 0)
            return default;
        int load = Math.Clamp(Math.Max(BusyPercent, (int)(100L * sessions.Count / options.MaxSessions)), 0, 100);
        if (load == toldLoad)
            return loadIe;
        (toldLoad, loadNumber) = (load, loadNumber + 1);
        return loadIe = Ie.Group(IeType.LoadControlInformation,
            Ie.Number(IeType.SequenceNumber, loadNumber), Ie.Number(IeType.Metric, (ulong)load, 1));
    }

    /// <summary>
    /// Sent during an overload, and then with a metric of zero for as long as the last overload may still be valid.
    /// </summary>
    /// <param name="ofNode">Sets AOCI: a refused establishment has no F-SEID to associate the overload with.</param>
    public Ie Overload(Association? association, long now, bool ofNode = false)
    {
        if ((association?.Features & CpFunctionFeatures.Ovrl) is null or 0)
            return default;
        bool isFull = sessions.Count >= options.MaxSessions || options.State?.IsFull == true;
        int metric = Math.Max(reduction, isFull ? ReductionStep : 0);

        // Only a new number restarts the period of validity.
        if (metric != toldReduction || (metric > 0 && now - toldAt >= ValiditySeconds / 3 * Nanos.Second))
            (toldReduction, toldAt, overloadNumber) = (metric, now, overloadNumber + 1);
        return now - toldAt > ValiditySeconds * Nanos.Second ? default : Ie.Group(IeType.OverloadControlInformation,
            Ie.Number(IeType.SequenceNumber, overloadNumber), Ie.Number(IeType.Metric, (ulong)metric, 1),
            Ie.Number(IeType.Timer, ValiditySeconds / 2, 1), ofNode ? Ie.Flags(IeType.OciFlags, 1) : default);
    }
}
