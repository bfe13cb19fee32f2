using UpfCups.Charging.Credit;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Records;

namespace UpfCups.Charging.Sessions;

/// <summary>What the URRs of one session share.</summary>
internal sealed class SessionContext(ChargingPolicy policy, string name, decimal balance, Totals totals, IChargingOutput output)
{
    public const uint UplinkFar = 1;
    public const uint DownlinkFar = 2;
    public const uint DropFar = 3;
    public const uint BufferFar = 4;
    private const uint FirstRedirectFar = 5;

    public ChargingPolicy Policy { get; } = policy;

    public string Name { get; } = name;

    public Account Account { get; } = new(balance);

    public UpFunctionFeatures Features { get; set; }

    /// <summary>So that a last report can be told from that of a rule's removal.</summary>
    public bool IsEnding { get; set; }

    /// <summary>Each has a FAR.</summary>
    public List<string> RedirectUrls { get; } = [];

    public uint RedirectFar(string url) => FirstRedirectFar + (uint)RedirectUrls.IndexOf(url);

    public void Close(Container record)
    {
        totals.Add(record);
        output.Closed(record);
    }

    public void Notify(long now, NoticeKind kind, string text) => Notify(new Notice(now, Name, kind, text));

    public void Notify(Notice notice)
    {
        totals.Add(notice);
        output.Notify(notice);
    }
}
