using System.Net;
using System.Net.NetworkInformation;
using UpfCups.Hosting.Configuration;
using UpfCups.Pfcp.Transactions;
using UpfCups.Ports;
using UpfCups.Ports.Pcap;
using UpfCups.Ports.Tun;
using UpfCups.Ports.Xdp;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Live;

/// <summary>
/// Settings, checked against each other and filled in from the host: what a port and an engine are opened with.
/// </summary>
public sealed record LiveSetup(Settings Settings, EngineOptions Engine, PortOptions Port, string UndeliveredPath)
{
    /// <summary>On loopback nothing limits a tunnel, so the user's own 1,500 octets do.</summary>
    private const int LoopbackMtu = 1564;

    /// <summary>The kernel's number for the routing table of a network that names none.</summary>
    private const uint MainTable = 254;

    /// <exception cref="InputException">The settings contradict each other.</exception>
    public static LiveSetup From(Settings settings)
    {
        Check(settings);
        (IPAddress[] gtpu, int linkMtu) = GtpuAddresses(settings);
        int mtu = settings.Mtu ?? linkMtu;
        NetworkSettings[] networks = NetworksOf(settings);
        EngineOptions engine =
            settings.ApplyRules(new EngineOptions(new NodeId(settings.NodeId ?? settings.Addresses[0].ToString()), gtpu)
            {
                Networks = [.. networks.Select(network => new NetworkOptions(network.Instances, network.UePools))],

                // Through a TUN device the kernel turns such packets round, and its firewall sees them.
                Hairpins = settings.Io != Io.Tun,
                AccessMtu = settings.ClampsMss ? mtu : 0,
                CpFunctions = [.. settings.CpFunctions.Select(cp =>
                new PfcpPath(LocalAddressFor(cp, settings), new IPEndPoint(cp, PfcpMessage.Port)))],
                HeartbeatInterval = settings.HeartbeatInterval,
                EchoInterval = settings.EchoInterval,
                T1 = settings.T1,
                N1 = settings.N1,
                MaxSessions = settings.MaxSessions,
            });
        var port = new PortOptions(settings.Access ?? "", gtpu,
            [.. networks.Select(network => new DataNetwork(network.Device, network.UePools, network.Table))])
        {
            Mtu = mtu,
        };
        return new LiveSetup(settings, engine, port, settings.Undelivered ?? DefaultUndeliveredPath());
    }

    /// <exception cref="PortException">The host or the privileges do not allow it.</exception>
    public IPort OpenPort() => Settings.Io switch
    {
        Io.Xdp => XdpPort.Open(Port),
        Io.Pcap => PcapPort.Open(Port),
        _ => TunPort.Open(Port),
    };

    private static void Check(Settings settings)
    {
        if (settings.Passive && (settings.Io != Io.Pcap || settings.Access is null))
            throw new InputException("--passive needs --io pcap, and --access with the mirror interface");
        if (settings.Io != Io.Tun && !settings.Passive && (settings.Access is null || settings.Core is null))
        {
            throw new InputException($"--io {Spelling.KebabCase(settings.Io.ToString())} needs --access and --core, each with an "
                + $"interface; they may be the same");
        }

        NetworkSettings[] networks = NetworksOf(settings);
        HashSet<string> devices = [];
        foreach (NetworkSettings network in networks)
        {
            if (!devices.Add(network.Device))
                throw network.Fault($"two networks have the device '{network.Device}'; give each its own");
        }

        if (settings.Io == Io.Tun)
            CheckPoolsAreRoutable(networks);
    }

    /// <summary>The default network comes first.</summary>
    private static NetworkSettings[] NetworksOf(Settings settings)
    {
        string device = settings.Io == Io.Tun ? settings.Tun : settings.Core ?? "";
        return [new NetworkSettings([], device, settings.UePools, null), .. settings.Networks];
    }

    /// <summary>One routing table can lead an address to only one TUN device.</summary>
    private static void CheckPoolsAreRoutable(NetworkSettings[] networks)
    {
        foreach (IGrouping<uint, NetworkSettings> table in networks.GroupBy(network => network.Table ?? MainTable))
        {
            List<(IPNetwork Prefix, string Device)> routes = [];
            foreach (NetworkSettings network in table)
            {
                foreach (UePool pool in network.UePools)
                {
                    if (routes.Find(route => Overlap(route.Prefix, pool.Prefix)) is (IPNetwork other, string device))
                    {
                        throw network.Fault(
                            $"the pool {pool.Prefix} overlaps {other} of {device}; give this network a 'table' of its own");
                    }
                }

                routes.AddRange(network.UePools.Select(pool => (pool.Prefix, network.Device)));
            }
        }

        static bool Overlap(IPNetwork a, IPNetwork b) =>
            a.BaseAddress.AddressFamily == b.BaseAddress.AddressFamily
            && (a.Contains(b.BaseAddress) || b.Contains(a.BaseAddress));
    }

    private static IPAddress LocalAddressFor(IPAddress cp, Settings settings) =>
        settings.Addresses.FirstOrDefault(own => own.AddressFamily == cp.AddressFamily)
        ?? throw new InputException($"cp-function {cp} needs an address of the same family to send from");

    /// <summary>
    /// Unless they are configured, GTP-U also gets the interface's address of the other family, so that both kinds of tunnel
    /// work.
    /// </summary>
    private static (IPAddress[] Addresses, int Mtu) GtpuAddresses(Settings settings)
    {
        IPAddress[] given = [.. (settings.GtpuAddresses.Count > 0 ? settings.GtpuAddresses : settings.Addresses).Distinct()];
        NetworkInterface? link = Array.Find(NetworkInterface.GetAllNetworkInterfaces(),
            each => AddressesOf(each).Contains(given[0]));
        if (link is null || link.NetworkInterfaceType == NetworkInterfaceType.Loopback)
            return (given, IPAddress.IsLoopback(given[0]) ? LoopbackMtu : 1500);
        IEnumerable<IPAddress> other = AddressesOf(link)
            .Where(address => settings.GtpuAddresses.Count == 0 && !address.IsIPv6LinkLocal
            && given.All(own => own.AddressFamily != address.AddressFamily));
        return ([.. given, .. other.Take(1)], Math.Max(Settings.LeastMtu, link.GetIPProperties().GetIPv4Properties().Mtu));

        static IEnumerable<IPAddress> AddressesOf(NetworkInterface link) =>
            link.GetIPProperties().UnicastAddresses.Select(each => each.Address);
    }

    private static string DefaultUndeliveredPath() => Path.Combine(
        Environment.GetEnvironmentVariable("STATE_DIRECTORY")
            ?? Path.Combine(Environment.GetFolderPath(Environment.SpecialFolder.LocalApplicationData,
                Environment.SpecialFolderOption.DoNotVerify), "upfcups"),
        "undelivered.jsonl");
}
