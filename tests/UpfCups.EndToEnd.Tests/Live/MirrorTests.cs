using System.Net;
using System.Net.Sockets;

namespace UpfCups.EndToEnd.Tests.Live;

public class MirrorTests : LiveFixture
{
    [Test]
    public void A_mirror_port_counts_another_UP_functions_session()
    {
        Daemon mirror = Start(Ran, "--io", "pcap", "--passive", "--access", "ran");
        StartUpf("xdp");
        ControlPlane cp = Associate(Ran, Peer, UpAddress);
        cp.Establish([.. Flow(1, [1]), Fars()[0], ForwardTo(2, PfcpInterface.Access, OuterHeader(1, Peer)),
            CreateUrr(1, Volum, "VOLTH", VolumeThreshold(300))]);
        (Socket gnb, Socket server) = (Bind(Ran, Peer, 2152), Bind(Internet, Server, 7000));
        gnb.SendTo(Wire.GtpuMessage(255, UplinkTeid, Wire.User(true, 100)), new IPEndPoint(Ip(UpAddress), 2152));
        Receive(server);
        server.SendTo(new byte[172], new IPEndPoint(Ip(Ue), 40000));

        Assert.That(mirror.Await("VOLTH"), Does.Contain("\"uplink_bytes\":100,\"downlink_bytes\":200"));
        mirror.Signal("TERM");
        Assert.That(mirror.AwaitExit(), Is.Zero);
    }
}
