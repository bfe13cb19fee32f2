using System.Globalization;
using System.Net;
using System.Text.RegularExpressions;
using UpfCups.Charging.Policy;

namespace UpfCups.Hosting.Configuration;

/// <summary>The values in charging rules. Each throws a <see cref="FormatException"/> that shows a right form.</summary>
internal static partial class PolicyValues
{
    private const decimal DearestUnit = 1e9m;
    private const int LongestName = 1000;

    private static readonly Dictionary<string, int> Protocols = new(StringComparer.OrdinalIgnoreCase)
    {
        ["icmp"] = IpProtocol.Icmp,
        ["tcp"] = IpProtocol.Tcp,
        ["udp"] = IpProtocol.Udp,
        ["icmpv6"] = IpProtocol.IcmpV6,
        ["sctp"] = IpProtocol.Sctp,
    };

    public static uint Number(string text) => (uint)Values.WholeNumber(text, 0, uint.MaxValue);

    public static string Name(string text) =>
        text.Length <= LongestName ? text : throw new FormatException($"it is longer than {LongestName} characters");

    public static long PositiveOctets(string text) =>
        Values.Octets(text) is > 0 and long octets ? octets : throw new FormatException($"'{text}' is less than one byte");

    /// <summary>A number of credits, or a volume: a byte costs one credit unless a price says otherwise.</summary>
    public static decimal Balance(string text)
    {
        decimal credit = Amount().IsMatch(text) ? Decimal(text)
            : char.IsAsciiDigit(text[0]) && text.EndsWith("b", StringComparison.OrdinalIgnoreCase) ? Values.Octets(text)
            : text.ToLowerInvariant().Split(' ') is [string count, "byte" or "bytes"] ? Values.Octets(count)
            : throw new FormatException($"'{text}' is neither an amount such as 12.50 nor a volume such as 500 MB");
        return credit <= Price.MostCredit ? credit : throw new FormatException($"'{text}' is more than {Price.MostCredit:N0}");
    }

    /// <summary>"0.10 per MB", "2 per 10 min", "5 per event" or "free".</summary>
    public static Price PriceOf(string text)
    {
        if (text.ToLowerInvariant() is "free" or "0")
            return default;
        if (Rate().Match(text) is not { Success: true } match)
            throw new FormatException($"'{text}' is not a price such as 0.10 per MB, 2 per min, 5 per event, or free");
        (decimal amount, string count, string unit) =
            (Decimal(match.Groups[1].Value), match.Groups[2].Value, match.Groups[3].Value);
        string quantity = $"{(count.Length > 0 ? count : "1")} {unit}";
        if (unit.ToLowerInvariant() is "event" or "events")
            return new Price(0, PerEvent: Each(count.Length > 0 ? Decimal(count) : 1));
        return IsTime(unit)
            ? new Price(0, PerSecond: Each((decimal)Values.Duration(quantity) / Nanos.Second))
            : new Price(Each(Values.Octets(quantity)));

        decimal Each(decimal units)
        {
            decimal each = units == 0 ? decimal.MaxValue : decimal.Round(amount / units, Price.Decimals, MidpointRounding.ToZero);
            return each <= DearestUnit && (each > 0 || amount == 0)
                ? each
                : throw new FormatException($"'{text}' must make one byte, second or event cost from 1e-15 to 1e9");
        }
    }

    /// <summary>"1 MB", "10 min" or "20 events", in place of that kind in <paramref name="units"/>.</summary>
    public static Units WithGrant(Units units, string text)
    {
        string unit = new([.. text.SkipWhile(c => !char.IsLetter(c))]);
        if (unit.ToLowerInvariant() is "event" or "events")
            return units with { Events = Values.WholeNumber(text[..^unit.Length].Trim(), 1, 1_000_000) };
        if (IsTime(unit))
            return units with { Seconds = Values.Seconds(text) is > 0 and uint seconds ? seconds : throw TooSmall() };
        return units with { Octets = PositiveOctets(text) is <= 1L << 40 and long octets ? octets : throw TooLarge() };

        FormatException TooSmall() => new($"'{text}' is less than one second");

        FormatException TooLarge() => new($"'{text}' is more than 1 TiB");
    }

    public static decimal Share(string text) =>
        text.EndsWith('%') && text[..^1].Trim() is var number && Amount().IsMatch(number) && Decimal(number) is > 0 and < 100
            ? Decimal(number) / 100
            : throw new FormatException($"'{text}' is not a share of the grant between 0% and 100%, such as 80%");

    public static ulong Kbps(string text) => Values.BitsPerSecond(text) is >= 1000 and < 1_000_000_000_000_000 and long rate
        ? (ulong)rate / 1000
        : throw new FormatException($"'{text}' is not from 1 kbit/s to 1,000,000 Gbit/s; to stop traffic, close its gate");

    public static (int From, int Until) Hours(string text)
    {
        Match match = HoursOfDay().Match(text);
        (int from, int until) = match.Success ? (Minute(1), Minute(3)) : (0, 0);
        return from != until && from < DailyHours.MinutesADay && until <= DailyHours.MinutesADay
            ? (from, until)
            : throw new FormatException($"'{text}' is not a span of the day such as 22:00-06:00");

        int Minute(int group) => (int)((60 * Decimal(match.Groups[group].Value)) + Decimal(match.Groups[group + 1].Value));
    }

    public static TimeZoneInfo TimeZone(string text) => TimeZoneInfo.TryFindSystemTimeZoneById(text, out TimeZoneInfo? zone)
        ? zone
        : throw new FormatException($"'{text}' is not a time zone that this host knows, such as UTC or Europe/Paris");

    public static string Url(string text) =>
        Uri.TryCreate(Name(text), UriKind.Absolute, out Uri? url) && url.Scheme is "http" or "https"
            && !text.Any(char.IsControl) && System.Text.Encoding.UTF8.GetByteCount(text) <= RedirectInformation.LongestUrl
            ? text
            : throw new FormatException($"'{text}' is not a URL such as http://192.0.2.80/top-up");

    /// <summary>A Flow Description, or in short the remote end: "[protocol] [address or prefix] [ports]".</summary>
    public static SdfFilter Filter(string text)
    {
        var words = new Queue<string>(Name(text).ToLowerInvariant().Split(' ', StringSplitOptions.RemoveEmptyEntries));
        if (words.Peek() is "permit" or "deny")
            return new SdfFilter(FlowDescription.Parse(text.ToLowerInvariant()));
        string protocol = Protocols.ContainsKey(words.Peek()) ? $"{Protocols[words.Dequeue()]}" : "ip";
        string remote = words.TryPeek(out string? word) && !Ports().IsMatch(word) ? words.Dequeue() : "any";
        string ports = string.Concat(words);
        bool isAddress = remote == "any" || IPAddress.TryParse(remote.Split('/')[0], out _);
        if (!isAddress || (ports.Length > 0 && !Ports().IsMatch(ports)) || (words.Count > 1 && !ports.Contains(',')))
            throw new FormatException($"'{text}' is not a filter such as 192.0.2.0/24, udp 53 or tcp 192.0.2.1 80,443");
        if (remote != "any")
            Values.Address(remote.Split('/')[0]);
        return new SdfFilter(FlowDescription.Parse($"permit out {protocol} from {$"{remote} {ports}".Trim()} to assigned"));
    }

    /// <summary>One number, or a range such as 100-103.</summary>
    public static IEnumerable<uint> Range(string text)
    {
        string[] ends = text.Split('-', 2, StringSplitOptions.TrimEntries);
        (uint first, uint last) = (Number(ends[0]), Number(ends[^1]));
        return last >= first && last - first < 10_000
            ? Enumerable.Range(0, (int)(last - first) + 1).Select(step => first + (uint)step)
            : throw new FormatException($"'{text}' is not a rising range of up to 10,000 numbers, such as 100-103");
    }

    private static bool IsTime(string unit) => unit.ToLowerInvariant() is "s" or "sec" or "second" or "seconds"
        or "min" or "minute" or "minutes" or "h" or "hour" or "hours" or "d" or "day" or "days";

    private static decimal Decimal(string text) => decimal.Parse(text, CultureInfo.InvariantCulture);

    [GeneratedRegex(@"^[0-9]{1,14}(\.[0-9]{1,9})?$")]
    private static partial Regex Amount();

    [GeneratedRegex(@"^([0-9]{1,14}(?:\.[0-9]{1,12})?)\s*(?i:per\s|/)\s*([0-9]{1,12}(?:\.[0-9]{1,3})?)?\s*([A-Za-z]+)$")]
    private static partial Regex Rate();

    [GeneratedRegex(@"^([0-9]{1,2}):([0-5][0-9])\s*[-–]\s*([0-9]{1,2}):([0-5][0-9])$")]
    private static partial Regex HoursOfDay();

    [GeneratedRegex("^[0-9][0-9,-]*$")]
    private static partial Regex Ports();
}
