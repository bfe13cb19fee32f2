using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>The XDP program on one interface, and the map by which it finds the socket of each queue, whoever reads it.</summary>
internal sealed class XdpProgram
{
    // The kernel frees the hook of a process that has ended a little later.
    private const int BusyAttempts = 25, BusyPauseMs = 20;

    private readonly Link link;
    private readonly Descriptor socketMap;
    private readonly Descriptor attachment;
    private readonly List<XdpSocket> sockets = [];
    private XdpFilter filter;
    private HashSet<Prefix> hostPrefixes = [];

    private XdpProgram(Link link, ModeChoice mode, XdpFilter filter, Ethtool ethtool, Resources resources)
    {
        (this.link, Mode, this.filter) = (link, mode, filter);
        (ReceiveQueues, TransmitQueues) = ethtool.CountQueues(link);
        socketMap = resources.Add(Bpf.CreateMap(Bpf.SocketMap, sizeof(int), ReceiveQueues));
        using Descriptor program = filter.Load(socketMap);
        attachment = resources.Add(Attach(program));
    }

    public int ReceiveQueues { get; }

    public int TransmitQueues { get; }

    public ModeChoice Mode { get; }

    public bool IsGeneric => Mode.Best == XdpMode.Generic;

    public PlainSide Side => filter.Side;

    /// <summary>The prefixes taken besides the pools. Null except on a core interface.</summary>
    public PrefixMap? ExtraDestinations => filter.Maps?.Destinations;

    /// <summary>In the order of <see cref="EthernetInterfaces.Attachments"/>, as <paramref name="modes"/> are.</summary>
    public static XdpProgram[] AttachAll(
        PortOptions options, EthernetInterfaces wiring, ModeChoice[] modes, Ethtool ethtool, Resources resources)
    {
        // The kernel strips tags of VID 0, so it would route uncharged a frame with more tags than the program takes.
        if (options.PlainAccess || options.Link is not null)
            wiring.DiscardInKernel(resources);
        Prefix[] gtpu = [.. options.GtpuAddresses.Select(NetAddress.From).Select(Prefix.Host)];
        return [.. wiring.Attachments.Zip(modes, (wired, mode) =>
        {
            // A socket's packets all get one Origin. If that has more than a network, GTP-U must use the UDP sockets.
            bool plainOnly = wired.Side is { TakesTags: true } or { Origin.FromAccess: true } or { Origin.OnLink: true };
            bool isCore = options.Networks.Any(network => EthernetInterfaces.IndexOf(network.Device) == wired.Link.Index);
            XdpFilter filter = new(plainOnly ? [] : gtpu, wired.Side, wired.Side.Exempt(wiring.Routes))
            {
                Maps = isCore ? (new PrefixMap(resources), new PrefixMap(resources)) : null,
                IsMultiBuffer = mode.IsJumbo,

                // Between charging points, any tag may be a mark.
                IgnoresPriorityTags = options is { PlainAccess: false, Link: null },
            };
            XdpProgram program = new(wired.Link, mode, filter, ethtool, resources);
            program.Update(wiring.Routes);
            return program;
        })];
    }

    /// <summary>The description is complete once every worker has added its sockets.</summary>
    public string Describe(Offloads offloads)
    {
        string hook = IsGeneric ? "generic XDP" : "native XDP";
        string mode = Mode.Best == XdpMode.ZeroCopy ? "zero-copy" : "copy mode";
        string queues = sockets.Count == 1 ? "1 queue" : $"{sockets.Count} queues";
        string?[] clauses =
        [
            $"{link.Name}: AF_XDP, {hook}, {mode}, {queues}{(Mode.IsJumbo ? ", multi-buffer" : "")}",
            Mode.Reason, .. offloads.Describe(link),
        ];
        return string.Join("; ", clauses.OfType<string>());
    }

    public void Add(int queue, XdpSocket socket)
    {
        Bpf.Write(socketMap, queue, BitConverter.GetBytes(socket.Socket.Number));
        sockets.Add(socket);
    }

    /// <summary>Follows the kernel. The host's addresses are compiled into the program, which spares it a map lookup.</summary>
    public void Update(KernelRoutes routes)
    {
        if (filter.Maps?.Host is { } host)
        {
            foreach (Prefix gone in hostPrefixes.Except(routes.HostPrefixes))
                host.Remove(gone);
            hostPrefixes = [.. routes.HostPrefixes.Where(own => hostPrefixes.Contains(own) || host.Add(own))];
        }

        Prefix[] exempt = Side.Exempt(routes);
        if (exempt.SequenceEqual(filter.Exempt))
            return;
        filter = filter with { Exempt = exempt };
        using Descriptor program = filter.Load(socketMap);
        Bpf.Replace(attachment, program);
    }

    private Descriptor Attach(Descriptor program)
    {
        for (int attempt = 0; attempt < BusyAttempts; attempt++)
        {
            int result = Bpf.Attach(program, link.Index, Bpf.XdpHook, IsGeneric ? Bpf.GenericMode : Bpf.DriverMode);
            if (result < 0 && !IsGeneric && Libc.Error is not (Errno.Busy or Errno.Exists))
            {
                Mode.NativeFailed(Libc.Error);
                result = Bpf.Attach(program, link.Index, Bpf.XdpHook, Bpf.GenericMode);
            }

            if (result < 0 && Libc.Error == Errno.Invalid)
                throw new PortException($"Cannot attach an XDP program to {link.Name}: use Linux 5.10 or later.");
            if (result >= 0 || Libc.Error is not (Errno.Busy or Errno.Exists))
                return Descriptor.From(result, $"attach an XDP program to {link.Name}");
            Thread.Sleep(BusyPauseMs);
        }

        throw new PortException($"{link.Name} already has an XDP program: stop its owner, " +
            $"or remove it with 'ip link set {link.Name} xdp off'.");
    }
}
