using System.Net;
using System.Runtime.InteropServices;
using UpfCups.Charging.Policy;
using UpfCups.Hosting.Captures;

namespace UpfCups.Hosting.Replay;

/// <summary>A first reading of a capture, up to its first PFCP message. If there is none, it says who the users are.</summary>
internal sealed class CaptureSurvey
{
    // How much each kind of evidence says of the direction of a path's G-PDUs.
    private const int FirstSeen = 1;
    private const int OneEndVaries = 4;
    private const int OneEndIsPrivate = 16;
    private const int ContainerSaysSo = 1 << 16;

    private static readonly IPNetwork[] Anywhere = [IPNetwork.Parse("0.0.0.0/0"), IPNetwork.Parse("::/0")];

    /// <summary>By outer source and destination: the evidence that its G-PDUs are uplink. Below zero, downlink.</summary>
    private readonly Dictionary<(NetAddress, NetAddress), long> paths = [];

    /// <summary>The inner addresses of each tunnel's first packet. One tunnel has one UE, and many remote ends.</summary>
    private readonly Dictionary<(NetAddress, uint), (NetAddress Source, NetAddress Destination)> tunnels = [];

    public bool HasPfcp { get; private set; }

    public bool HasTunnels => paths.Count > 0;

    /// <summary>Counts everything, for the users in the tunnels or else for the private addresses.</summary>
    public ChargingPolicy Policy => new(
        [.. (HasTunnels ? Anywhere : PrivateAddresses.Prefixes).Select(prefix => new Subscriber { Prefix = prefix })])
    {
        Rules = [new PccRule("all", 0) { ChargingKey = 0 }],
    };

    public static async Task<CaptureSurvey> TakeAsync(Stream capture, Action<long>? progress)
    {
        var survey = new CaptureSurvey();
        var readAhead = new ReadAheadQueue(survey.See);
        try
        {
            await new FrameDecoder(readAhead, null, new ReplayResult()).ReadAsync(capture, progress);
            readAhead.Release(Nanos.Never);
        }
        catch (OperationCanceledException) when (survey.HasPfcp)
        {
            // The rest of the capture cannot change that.
        }

        return survey;
    }

    public bool IsUplink(in IpHeader outer) =>
        paths.GetValueOrDefault((outer.Source, outer.Destination)) > paths.GetValueOrDefault((outer.Destination, outer.Source));

    private static int Privacy(NetAddress address) => PrivateAddresses.Has(address) ? 1 : 0;

    private void See(in QueuedPacket queued, Span<byte> memory)
    {
        ReadOnlySpan<byte> packet = memory[PacketBatch.Headroom..];
        IpHeader.TryRead(packet, out IpHeader outer);
        if (Udp.TryRead(packet, outer, out ushort from, out ushort to, out ReadOnlySpan<byte> payload)
            && (from == PfcpMessage.Port || to == PfcpMessage.Port) && (from == to || IsPfcp(payload)))
        {
            HasPfcp = true;
            throw new OperationCanceledException();
        }

        if (!GPdu.TryRead(packet, outer, out GPdu gPdu))
            return;
        (NetAddress source, NetAddress destination) =
            (SubscriberAddress.Of(gPdu.Inner.Source), SubscriberAddress.Of(gPdu.Inner.Destination));
        long evidence = OneEndIsPrivate * (Privacy(source) - Privacy(destination));
        if (gPdu.Header.Container.IsPresent)
            evidence += gPdu.Header.Container.IsUplink ? ContainerSaysSo : -ContainerSaysSo;
        if (!paths.ContainsKey((outer.Source, outer.Destination)) && !paths.ContainsKey((outer.Destination, outer.Source)))
            evidence += FirstSeen;
        if (!tunnels.TryAdd((outer.Destination, gPdu.Header.Teid), (source, destination)))
        {
            (NetAddress firstSource, NetAddress firstDestination) = tunnels[(outer.Destination, gPdu.Header.Teid)];
            evidence += OneEndVaries * ((source == firstSource ? 1 : 0) - (destination == firstDestination ? 1 : 0));
        }

        CollectionsMarshal.GetValueRefOrAddDefault(paths, (outer.Source, outer.Destination), out _) += evidence;

        // A host may get 8805 as an ephemeral port, so the length field must fit too.
        static bool IsPfcp(ReadOnlySpan<byte> payload) =>
            payload.Length >= 8 && 4 + (payload[2] << 8) + payload[3] is int size && size >= 8 && size <= payload.Length
            && payload[0] >> 5 > 0 && Enum.IsDefined((MessageType)payload[1]);
    }
}
