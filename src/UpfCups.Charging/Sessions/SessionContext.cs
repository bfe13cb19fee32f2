using UpfCups.Charging.Credit;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;

namespace UpfCups.Charging.Sessions;

/// <summary>What the URRs of one session share. A subscriber's two sessions have one account.</summary>
internal sealed class SessionContext(ChargingPolicy policy, SubscriberPlan plan, ChargingPoint point, string name,
    Account account, Totals totals, Action<Container> closed, Action<Notice> notified)
{
    public const uint UplinkFar = 1;
    public const uint DownlinkFar = 2;
    public const uint DropFar = 3;
    public const uint BufferFar = 4;
    private const uint FirstRedirectFar = 5;

    public ChargingPolicy Policy { get; } = policy;

    public SubscriberPlan Plan { get; } = plan;

    public ChargingPoint Point { get; } = point;

    public string Name { get; } = name;

    public Account Account { get; } = account;

    /// <summary>The subscriber's session at the other charging point.</summary>
    public ChargingSession? Other { get; set; }

    /// <summary>By charging key: the octets that have been taken back from this point's payers.</summary>
    public Dictionary<uint, long> TakenBack { get; } = [];

    public UpFunctionFeatures Features { get; set; }

    /// <summary>So that a last report can be told from that of a rule's removal.</summary>
    public bool IsEnding { get; set; }

    /// <summary>Each has a FAR.</summary>
    public List<string> RedirectUrls { get; } = [];

    /// <summary>The keys with which packets come marked to this point.</summary>
    public IReadOnlyDictionary<uint, Payer> OtherPayers => Plan.PayersAt(Point.Other());

    public uint RedirectFar(string url) => FirstRedirectFar + (uint)RedirectUrls.IndexOf(url);

    /// <summary>Tells a URR what to do with marked packets. Nothing, with one point.</summary>
    public Ie Marked(MarkedPackets packets, uint key = 0) =>
        Policy.Marking?.Vendor.Write(new MarkedUsage(packets, key).ToIe()) ?? default;

    public void Close(Container record)
    {
        totals.Add(record);
        closed(record);
    }

    /// <summary>Takes back octets of a report from whoever paid for them at this point, at the price of the time.</summary>
    public void TakeBack(ChargingIdentity payer, long uplink, long downlink, UsageReport report, long began, ClosingReason why,
        long now)
    {
        if (uplink + downlink == 0)
            return;
        decimal? cost = payer.IsOnline ? Policy.TariffOf(payer.ChargingKey).PriceAt(began).PerOctet * (uplink + downlink) : null;
        Account.Refund(cost ?? 0);
        TakenBack[payer.ChargingKey] = TakenBack.GetValueOrDefault(payer.ChargingKey) + uplink + downlink;
        Close(new Container(Name, payer, -uplink, -downlink, new Units(-(uplink + downlink), 0, 0), 0 - cost,
            report.TimeOfFirstPacket, report.TimeOfLastPacket, report.EndTime ?? now, why));
    }

    public void Notify(long now, NoticeKind kind, string text) => Notify(new Notice(now, Name, kind, text));

    public void Notify(Notice notice)
    {
        totals.Add(notice);
        notified(notice);
    }
}
