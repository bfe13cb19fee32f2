using System.Net;
using UpfCups.Ports;
using UpfCups.UserPlane;
using UpfCups.UserPlane.Marking;

namespace UpfCups.Hosting.Configuration;

/// <summary>Reads the configuration file.</summary>
public static class SettingsFile
{
    private const int MaxNetworks = 255;

    /// <exception cref="InputException">It names the line of the first fault.</exception>
    public static Settings Load(string path) => Read(YamlFile.Load(path));

    public static int WorkerCount(string text) => (int)Values.WholeNumber(text, 1, 64);

    public static string FolderName(string text) =>
        text.Length == 0 || File.Exists(text) ? throw new FormatException($"'{text}' is not a folder") : text;

    /// <summary>An address, or a prefix.</summary>
    public static IPNetwork Addresses(string text) =>
        text.Contains('/') ? Values.Pool(text).Prefix : new IPNetwork(Values.HostAddress(text), text.Contains(':') ? 128 : 32);

    /// <summary>A host name, or an address or a prefix as a prefix.</summary>
    public static string Peer(string text) => Values.IsName(text) ? Values.HostName(text) : $"{Addresses(text)}";

    internal static Settings Read(YamlValue root)
    {
        YamlSection file = root.Section("address", "gtpu-address", "node-id", "io", "passive", "access", "core", "tun", "ue-pool",
            "networks", "cp-function", "mtu", "clamp-mss", "undelivered", "heartbeat-interval", "echo-interval", "t1", "n1",
            "stop-of-traffic-time", "max-sessions", "buffer-packets-per-session", "buffer-total", "workarounds",
            "applications", "predefined", "role", "max-flows", "dns-servers", "marking", "workers", "state", "allow-cp",
            "http", "http-token-file", "log-format", "cp-timeout", "strict", "xdp-mode", "table", "proxy-arp", "deny");
        var usual = new Settings();
        if (file.Items("networks").Count > MaxNetworks)
            throw file.Require("networks").Fault($"there may be at most {MaxNetworks}");
        Dictionary<string, YamlValue> instances = [];
        (MarkingOptions? marking, VendorIes vendor) =
            file["marking"] is { } section ? MarkingSection.ReadSettings(section) : (null, usual.Vendor);
        AddressEntry[] gtpu = [.. file.Items("gtpu-address").Select(AddressEntry.Read)];
        string[] cpFunctions =
            file.List("cp-function", text => Values.IsName(text) ? Values.HostName(text) : $"{Values.HostAddress(text)}");
        return usual.WithAddresses([.. file.Items("address").Select(AddressEntry.Read)])
            .WithAllowedCpFunctions(file.List("allow-cp", Peer)) with
        {
            GtpuAddresses = Settings.Literals(gtpu) ?? [],
            GtpuEntries = Settings.Literals(gtpu) is null ? gtpu : [],
            NodeId = file.Get<string?>("node-id", NodeName, null),
            LogFormat = file.Get("log-format", Values.Choice<LogFormat>, usual.LogFormat),
            Io = file.Get("io", Values.Choice<Io>, usual.Io),
            XdpMode = file.Get("xdp-mode", Values.Choice<XdpMode>, usual.XdpMode),
            Passive = file.Get("passive", Values.Boolean, usual.Passive),
            Workers = file.Get("workers", WorkerCount, usual.Workers),
            State = file["state"]?.As(FolderName),
            Http = file["http"]?.As(Values.ListenEndpoint),
            HttpTokenFile = file["http-token-file"]?.As(FileName),
            Access = file.Get<string?>("access", Values.InterfaceName, null),
            Core = file.Get<string?>("core", Values.InterfaceName, null),
            Tun = file.Get("tun", Values.InterfaceName, usual.Tun),
            UePools = UePoolSection.Read(file),
            Table = file["table"]?.As(TableNumber),
            ProxiesArp = file.Get("proxy-arp", Values.Boolean, usual.ProxiesArp),
            Denied = file.List("deny", Values.Prefix),
            Networks = [.. file.Items("networks").Select(network => ReadNetwork(network, instances))],
            CpFunctions = [.. cpFunctions.Where(cp => !Values.IsName(cp)).Select(IPAddress.Parse)],
            CpFunctionNames = [.. cpFunctions.Where(Values.IsName)],
            Mtu = file.Get<int?>("mtu", text => (int)Values.WholeNumber(text, Settings.LeastMtu, ushort.MaxValue), null),
            ClampsMss = file.Get("clamp-mss", Values.Boolean, usual.ClampsMss),
            Undelivered = file["undelivered"]?.As(FileName),
            HeartbeatInterval = file.Get("heartbeat-interval", Interval, usual.HeartbeatInterval),
            EchoInterval = file.Get("echo-interval", IntervalOrNone, usual.EchoInterval),
            CpTimeout = file.Get("cp-timeout", IntervalOrNone, usual.CpTimeout),
            T1 = file.Get("t1", Interval, usual.T1),
            N1 = file.Get("n1", text => (int)Values.WholeNumber(text, 0, 100), usual.N1),
            StopOfTrafficTime = file.Get("stop-of-traffic-time", Interval, usual.StopOfTrafficTime),
            MaxSessions = file.Get("max-sessions", text => (int)Values.WholeNumber(text, 1, 50_000_000), usual.MaxSessions),
            BufferPacketsPerSession = file.Get("buffer-packets-per-session", PacketCount, usual.BufferPacketsPerSession),
            BufferTotal = file.Get("buffer-total", BufferSize, usual.BufferTotal),
            Workarounds = file.Flags<Workarounds>("workarounds"),
            Strict = file.Get("strict", Values.Boolean, usual.Strict),
            Predefined = PredefinedSection.Read(file["predefined"], file["applications"]),
            Role = file.Get("role", Values.Choice<Role>, usual.Role),
            MaxFlows = file.Get("max-flows", text => (int)Values.WholeNumber(text, 1, 32_000_000), usual.MaxFlows),
            DnsServers = file.List("dns-servers", Values.HostAddress),
            Marking = marking,
            Vendor = vendor,
        };
    }

    private static NetworkSettings ReadNetwork(YamlValue value, Dictionary<string, YamlValue> instances)
    {
        YamlSection network = value.Section("network-instance", "device", "ue-pool", "table", "proxy-arp", "deny");
        network.RequireItems("ue-pool");
        foreach (YamlValue name in network.RequireItems("network-instance"))
        {
            string plain = name.As(PlainInstance);
            if (instances.TryGetValue(plain, out YamlValue first))
                throw name.Fault($"'{name.Text}' is the same Network Instance as '{first.Text}' on line {first.Node.Start.Line}");
            instances.Add(plain, name);
        }

        return new NetworkSettings(
            network.List("network-instance", name => name),
            network.Require("device").As(Values.InterfaceName),
            UePoolSection.Read(network),
            network["table"]?.As(TableNumber))
        {
            Place = value.Place,
            Denied = network.List("deny", Values.Prefix),
            ProxiesArp = network.Get("proxy-arp", Values.Boolean, false),
        };
    }

    /// <summary>A Network Instance as the engine compares it.</summary>
    internal static string PlainInstance(string text) =>
        DomainName.Plain(text) is { Length: > 0 } plain
            ? plain
            : throw new FormatException($"'{text}' has no name before its operator identifier");

    public static string FileName(string text) =>
        text.Length == 0 ? throw new FormatException("'' is not a file name")
        : Path.EndsInDirectorySeparator(text) || Directory.Exists(text)
            ? throw new FormatException($"'{text}' is a folder; name a file in it")
            : text;

    private static uint TableNumber(string text) => (uint)Values.WholeNumber(text, 1, uint.MaxValue);

    private static int PacketCount(string text) => (int)Values.WholeNumber(text, 0, 1 << 20);

    private static long BufferSize(string text) =>
        Values.Octets(text) is <= 8L << 30 and long size ? size : throw new FormatException($"'{text}' is more than 8 GiB");

    private static long Interval(string text) =>
        Values.Duration(text) is >= 10 * Nanos.Millisecond and <= 86400 * Nanos.Second and long time
            ? time
            : throw new FormatException($"'{text}' is not from 10 ms to 1 d");

    private static long IntervalOrNone(string text) => Values.Duration(text) == 0 ? 0 : Interval(text);

    private static string NodeName(string text)
    {
        if (Uri.CheckHostName(text) == UriHostNameType.Dns && text.All(char.IsAscii) && !IPAddress.TryParse(text, out _))
            return text.TrimEnd('.').ToLowerInvariant();
        if (text.Any(char.IsAsciiLetter) && !text.Contains(':'))
            throw new FormatException($"'{text}' is not a host name");
        return Values.HostAddress(text).ToString();
    }
}
