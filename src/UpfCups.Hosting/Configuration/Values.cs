using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Text.RegularExpressions;

namespace UpfCups.Hosting.Configuration;

/// <summary>
/// Reads values as people type them, in flags and in files. Each throws a <see cref="FormatException"/> that shows a right form.
/// </summary>
public static partial class Values
{
    private static readonly (string Names, decimal Size)[] OctetUnits =
    [
        ("|b|byte|bytes|octets", 1), ("kb", 1e3m), ("mb", 1e6m), ("gb", 1e9m), ("tb", 1e12m),
        ("kib", 1L << 10), ("mib", 1L << 20), ("gib", 1L << 30), ("tib", 1L << 40),
    ];

    private static readonly (string Names, decimal Size)[] TimeUnits =
    [
        ("ms", Nanos.Millisecond), ("|s|sec|second|seconds", Nanos.Second), ("min|minute|minutes", 60 * Nanos.Second),
        ("h|hour|hours", 3600 * Nanos.Second), ("d|day|days", 86400 * Nanos.Second),
    ];

    private static readonly (string Names, decimal Size)[] RateUnits =
        [("bit/s|bps", 1), ("kbit/s|kbps", 1e3m), ("mbit/s|mbps", 1e6m), ("gbit/s|gbps", 1e9m)];

    /// <summary>Unlike <see cref="IPAddress.Parse(string)"/>, this does not take "10.1" or octal parts.</summary>
    public static IPAddress Address(string text) =>
        IPAddress.TryParse(text, out IPAddress? address) && IsPlainlyWritten(address, text)
            ? address
            : throw new FormatException($"'{text}' is not an IP address such as 192.0.2.1 or 2001:db8::1");

    /// <summary>An address that peers can be told, which a wildcard or a group is not.</summary>
    public static IPAddress HostAddress(string text)
    {
        IPAddress address = Address(text);
        bool isGroup = address.IsIPv6Multicast || address.GetAddressBytes() is [>= 224, _, _, _];
        return DualAddress.IsUsable(address) && !isGroup
            ? address
            : throw new FormatException($"'{text}' is not the address of one host; name the one that peers use");
    }

    /// <summary>It is meant as a name, and not as an address or a prefix.</summary>
    public static bool IsName(string text) =>
        text.Any(char.IsLetter) && !text.AsSpan().ContainsAny(":/") && !IPAddress.TryParse(text, out _);

    public static string HostName(string text) => Uri.CheckHostName(text) == UriHostNameType.Dns && text.All(char.IsAscii)
        ? text
        : throw new FormatException($"'{text}' is not a host name");

    public static string HostOrInterface(string text) => text.Length < 16 ? InterfaceName(text) : HostName(text);

    /// <summary>A prefix such as 192.0.2.0/24 or ::/0, or one address.</summary>
    public static IPNetwork Prefix(string text) => text is "0.0.0.0/0" or "::/0" ? IPNetwork.Parse(text)
        : text.Contains('/') ? Pool(text).Prefix
        : new IPNetwork(Address(text), text.Contains(':') ? 128 : 32);

    /// <summary>A prefix. Host bits in it, as in 10.45.0.1/16, give this host's own address in the pool.</summary>
    public static UePool Pool(string text)
    {
        if (text.Split('/') is not [string host, string length]
            || !int.TryParse(length, NumberStyles.None, CultureInfo.InvariantCulture, out int bits))
        {
            throw new FormatException($"'{text}' is not a prefix such as 10.45.0.0/16");
        }

        IPAddress address = Address(host);
        var value = NetAddress.From(address);
        if (bits < 1 || bits > (value.IsV4 ? 32 : 128))
            throw new FormatException($"'{text}' needs a prefix length from 1 to {(value.IsV4 ? 32 : 128)}");
        IPAddress network = value.Prefix(bits).ToIPAddress();
        return new UePool(new IPNetwork(network, bits), network.Equals(address) ? null : address);
    }

    public static string InterfaceName(string text)
    {
        bool fits = System.Text.Encoding.UTF8.GetByteCount(text) is > 0 and < 16;
        if (fits && !text.Any(c => c == '/' || char.IsWhiteSpace(c) || char.IsControl(c)))
            return text;
        throw new FormatException($"'{text}' is not an interface name: that has at most 15 bytes, and no space or slash");
    }

    public static long Octets(string text) => Quantity(text, OctetUnits, "a volume such as 500 MB or 1.5 GiB");

    /// <summary>In nanoseconds. A bare number is seconds.</summary>
    public static long Duration(string text) => Quantity(text, TimeUnits, "a time such as 30 s or 10 min");

    public static uint Seconds(string text) =>
        Duration(text) is long time && time % Nanos.Second == 0 && time / Nanos.Second <= uint.MaxValue
            ? (uint)(time / Nanos.Second)
            : throw new FormatException($"'{text}' is not a whole number of seconds");

    public static long BitsPerSecond(string text) => Quantity(text, RateUnits, "a bit rate such as 2 Mbit/s");

    /// <summary>Decimal, or hexadecimal after 0x.</summary>
    public static long WholeNumber(string text, long least, long most)
    {
        bool isNumber = text.StartsWith("0x", StringComparison.OrdinalIgnoreCase)
            ? long.TryParse(text[2..], NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out long number)
            : long.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out number);
        return isNumber && number >= least && number <= most
            ? number
            : throw new FormatException($"'{text}' is not a whole number from {least} to {most}");
    }

    public static bool Boolean(string text) => text.ToLowerInvariant() switch
    {
        "true" or "yes" or "on" => true,
        "false" or "no" or "off" => false,
        _ => throw new FormatException($"'{text}' is neither true nor false"),
    };

    public static T Choice<T>(string text)
        where T : struct, Enum
    {
        string[] names = [.. Enum.GetNames<T>().Where(name => name != "None").Select(Spelling.KebabCase)];
        return names.Any(name => Spelling.Same(name, text))
            ? Enum.GetValues<T>().First(value => Spelling.Same(value.ToString(), text))
            : throw new FormatException($"'{text}' is not one of {string.Join(", ", names)}{Spelling.Suggest(text, names)}");
    }

    /// <summary>A port alone is on loopback.</summary>
    internal static IPEndPoint ListenEndpoint(string text)
    {
        if (ushort.TryParse(text.TrimStart(':'), NumberStyles.None, CultureInfo.InvariantCulture, out ushort port) && port > 0
            && !text.StartsWith("::", StringComparison.Ordinal))
        {
            return new IPEndPoint(IPAddress.Loopback, port);
        }

        return IPEndPoint.TryParse(text.Replace("localhost:", "127.0.0.1:", StringComparison.OrdinalIgnoreCase),
            out IPEndPoint? end)
            && end.Port > 0
            ? end
            : throw new FormatException($"'{text}' is not a port, or an address and a port such as 127.0.0.1:9090 or [::1]:9090");
    }

    private static bool IsPlainlyWritten(IPAddress address, string text) =>
        address.AddressFamily == AddressFamily.InterNetworkV6
            ? !text.Contains('[') && !address.IsIPv4MappedToIPv6
            : address.ToString() == text;

    private static long Quantity(string text, (string Names, decimal Size)[] units, string expected)
    {
        Match match = NumberAndUnit().Match(text);
        string unit = match.Groups[2].Value;

        // "Mb" may mean bits or bytes, and so may "MBps".
        bool ambiguous = units == OctetUnits
            ? unit.Length > 1 && char.IsUpper(unit[0]) && unit[^1] == 'b'
            : units == RateUnits && unit.EndsWith("Bps", StringComparison.Ordinal);
        decimal size = Array.Find(units, known => known.Names.Split('|').Contains(unit, StringComparer.OrdinalIgnoreCase)).Size;
        decimal value = match.Success ? decimal.Parse(match.Groups[1].Value, CultureInfo.InvariantCulture) * size : 0;
        return match.Success && size > 0 && !ambiguous && value <= long.MaxValue / 4 && (decimal.IsInteger(value) || size > 1)
            ? (long)value
            : throw new FormatException($"'{text}' is not {expected}");
    }

    [GeneratedRegex(@"^([0-9]{1,14}(?:\.[0-9]{1,9})?)\s*([A-Za-z/]*)$")]
    private static partial Regex NumberAndUnit();
}
