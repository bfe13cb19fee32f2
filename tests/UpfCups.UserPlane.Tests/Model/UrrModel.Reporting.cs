using Armed = UpfCups.Pfcp.Elements.ReportingTriggers;
using Info = UpfCups.Pfcp.Elements.MeasurementInformation;
using Why = UpfCups.Pfcp.Elements.UsageReportTrigger;

namespace UpfCups.UserPlane.Tests.Model;

/// <summary>What a URR's reports say, and what they do to it.</summary>
internal sealed partial class UrrModel
{
    private const Why Unarmed = Why.Immer | Why.Termr | Why.Tebur | Why.Monit;

    private static readonly (Why Why, Armed Armed)[] SameNames =
    [
        .. Enum.GetValues<Why>().Where(why => Enum.IsDefined(typeof(Armed), why.ToString()))
            .Select(why => (why, Enum.Parse<Armed>(why.ToString()))),
    ];

    private readonly List<Part> closed = [];
    private Part part = new(session.Now);
    private long? monitoringReportAt;
    private uint sequenceNumber;

    /// <summary>The triggers of the report that the present round owes.</summary>
    public Why Due { get; private set; }

    public bool HasUsage =>
        accounts.Any(account => account.HasUsage) || closed.Append(part).Any(each => each.BeforeEnforcement.Count > 0);

    public void Raise(Why why) => Due |= reportsLeft == 0 ? why & Unarmed : why;

    public List<UsageReport> Report(uint? reference)
    {
        (Why why, Due) = (Due, Why.None);
        if (SameNames.Any(pair => (why & pair.Why) != 0 && Arms(pair.Armed)))
            reportsLeft--;
        if ((why & ~(Why.Start | Why.Droth)) == 0)
        {
            var bare = new UsageReport(id, sequenceNumber++, why);
            return [why == Why.Start ? bare : bare with { StartTime = Stamp(part.Start), EndTime = Stamp(Now) }];
        }

        ClosePart();
        List<UsageReport> reports = [];
        foreach (Part each in closed)
        {
            UsageInformation side = closed.Count == 1 ? 0 : each == closed[^1] ? UsageInformation.Aft : UsageInformation.Bef;
            var common = new UsageReport(id, 0, side == UsageInformation.Bef ? why | Why.Monit : why)
            {
                StartTime = Stamp(each.Start),
                EndTime = Stamp(each.End),
                QueryUrrReference = reference,
            };
            bool volume = Measures(Volum) || each.Whole[..3].Any(octets => octets > 0) || each.BeforeEnforcement.Count > 0;
            bool pair = volume && !IsPool && information.HasFlag(Info.Mbqe);
            reports.Add(common with
            {
                UrSeqn = sequenceNumber++,
                UsageInformation = side | (pair ? UsageInformation.Uae : 0),
                Octets = volume ? new Counts(each.Whole[0], each.Whole[1], each.Whole[2]) : null,
                Packets = volume && !IsPool && information.HasFlag(Info.Mnop) ? Sum(each.Counted, _ => 1) : null,
                Duration = Measures(Durat) || each.Whole[3] > 0 ? (uint)each.Whole[3] : null,
                TimeOfFirstPacket = Stamp(each.First),
                TimeOfLastPacket = Stamp(each.Last),
                EventTimeStamps = [.. each.Events.Select(instant => Stamp(instant).Value)],
            });
            if (pair)
            {
                reports.Add(common with
                {
                    UrSeqn = sequenceNumber++,
                    UsageInformation = side | UsageInformation.Ube,
                    Octets = Sum(each.BeforeEnforcement, packet => packet.Size),
                    Packets = information.HasFlag(Info.Mnop) ? Sum(each.BeforeEnforcement, _ => 1) : null,
                });
            }
        }

        bool forThreshold = (why & (Why.Volth | Why.Timth | Why.Eveth)) != 0;
        foreach (Account account in accounts)
            account.Reported(forThreshold, armed: Measures(account.Kind) && Arms(Bits(account).Threshold));
        closed.Clear();
        monitoringReportAt = null;
        return reports;
    }

    private static long? Stamp(long? instant) => Start + (instant / Nanos.Second * Nanos.Second);

    private static Counts Sum(List<Datagram> packets, Func<Datagram, long> amount) => new((ulong)packets.Sum(amount),
        (ulong)packets.Where(packet => packet.Uplink).Sum(amount), (ulong)packets.Where(packet => !packet.Uplink).Sum(amount));

    private void RaiseIfArmed(Armed armed, Why why) => Raise(Arms(armed) ? why : 0);

    private void ClosePart()
    {
        (part.End, part.Whole) = (Now, [.. accounts.Select(account => account.Close())]);
        closed.Add(part);
        part = new Part(Now);
    }

    /// <summary>From a report or a Monitoring Time to the next.</summary>
    private sealed class Part(long start)
    {
        public long Start => start;

        public long End { get; set; }

        public long? First { get; set; }

        public long? Last { get; set; }

        public ulong[] Whole { get; set; }

        public List<Datagram> Counted { get; } = [];

        public List<Datagram> BeforeEnforcement { get; } = [];

        public List<long> Events { get; } = [];
    }
}
