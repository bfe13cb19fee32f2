using System.Net;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Tun;

namespace UpfCups.Ports.Lab;

/// <summary>
/// Gives the lab one UE whose packets take a tunnel, so that real sockets can talk through the UP function. The data network
/// moves to a namespace of its own, to which only the tunnel leads.
/// </summary>
public sealed class BaseStation : IForwarder, IDisposable
{
    private static readonly NetAddress Own = NetAddress.From(IPAddress.Parse("198.18.1.2"));
    private static readonly NetAddress UpFunction = NetAddress.From(IPAddress.Parse("198.18.1.1"));

    private readonly Resources resources;
    private readonly TunPort port;
    private readonly uint teid;

    private BaseStation(LabRig rig, IPAddress ue, uint teid, Resources resources)
    {
        (this.resources, this.teid) = (resources, teid);
        Internet = resources.Add(new NetworkNamespace());
        rig.Lab.Ip($"link set dn netns {Internet.Path}");
        Internet.Ip($"address add {Server}/24 dev dn", "link set dn up", $"route add {ue} via 198.18.2.1");
        PortOptions options = new("", [Own.ToIPAddress()], [new DataNetwork("ue0", [new(new IPNetwork(Server, 32), ue)])]);
        port = resources.Add(rig.Lab.Run(() => TunPort.Open(options)));
    }

    /// <summary>The one address in <see cref="Internet"/>.</summary>
    public static IPAddress Server { get; } = IPAddress.Parse("198.18.2.2");

    public NetworkNamespace Internet { get; }

    /// <param name="teid">The TEID of the UE's uplink.</param>
    public static BaseStation Open(LabRig rig, IPAddress ue, uint teid) =>
        Resources.Build(resources => new BaseStation(rig, ue, teid, resources));

    public bool Forward()
    {
        PacketBatch batch = port.Receive();
        foreach (ref Packet packet in batch.Packets)
        {
            packet.Hop = Rewrite(batch, ref packet);
            packet.Verdict = packet.Hop < 0 ? Verdict.NoRoute : Verdict.Forwarded;
        }

        port.Send(batch);
        return !batch.Packets.IsEmpty;
    }

    public void Sleep() => port.Wait([], TimeSpan.FromMilliseconds(10));

    public void Dispose() => resources.Dispose();

    private int Rewrite(PacketBatch batch, ref Packet packet)
    {
        const int Outer = IpHeader.V4Size + Udp.HeaderSize, Added = Outer + GtpuHeader.MinimumSize;
        if (SocketAddresses.DestinationOf(batch.Bytes(packet)) != Own)
        {
            (packet.Offset, packet.Length) = (packet.Offset - Added, packet.Length + Added);
            GtpuHeader.Write(batch.Bytes(packet)[Outer..], GtpuMessageType.GPdu, teid);
            Udp.WriteHeaders(batch.Bytes(packet), Own, GtpuHeader.Port, UpFunction, GtpuHeader.Port);
            return port.Resolve(UpFunction, packet.Length, Egress.Tunnel);
        }

        if (!GtpuHeader.TryRead(batch.Bytes(packet)[Outer..], out GtpuHeader gtpu) || gtpu.Type != GtpuMessageType.GPdu)
            return IRoutes.NoRoute;
        (packet.Offset, packet.Length) = (packet.Offset + Outer + gtpu.PayloadOffset, gtpu.Length - gtpu.PayloadOffset);
        return port.Resolve(SocketAddresses.DestinationOf(batch.Bytes(packet)), packet.Length, Egress.Plain());
    }
}
