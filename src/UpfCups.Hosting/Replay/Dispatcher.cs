using System.Runtime.CompilerServices;
using UpfCups.Hosting.Captures;

namespace UpfCups.Hosting.Replay;

/// <summary>Decides what each captured packet is: input to some UP function, its output, or neither.</summary>
internal sealed class Dispatcher(UpFunctions functions, SignallingPlayer signalling, ReplayResult result)
{
    private const string SentByUpFunction = "sent_by_up_function";
    private const string OtherTraffic = "other_traffic";

    private readonly Endpoints endpoints = functions.Endpoints;
    private readonly byte[] scratch = new byte[(2 * PacketBatch.Headroom) + ReadAheadQueue.MaxPacket];

    /// <summary>Where two UP functions anchor one UE: which of them last had its uplink to a remote address.</summary>
    private readonly FingerprintCache<int> uplinkAnchors = new(60 * Nanos.Second);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Dispatch(in QueuedPacket queued, Span<byte> memory)
    {
        long now = functions.Advance(queued.Time);
        if (now == queued.Time)
            Route(queued, memory);
        else
            Route(queued with { Time = now }, memory);
    }

    private static bool IsLinkScope(in IpHeader ip) => ip.IsV6 && ip.Destination.High >> 48 is 0xFE80 or 0xFF02;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Route(in QueuedPacket queued, Span<byte> memory)
    {
        ReadOnlySpan<byte> packet = memory[PacketBatch.Headroom..];
        IpHeader.TryRead(packet, out IpHeader ip);
        bool isUdp = Udp.TryRead(packet, ip, out _, out ushort port, out ReadOnlySpan<byte> payload);

        if (TdfOf(ip) is { } tdf)
        {
            if (!queued.Reassembled)
                tdf.Process(memory, queued, network: 0, fromAccess: true);
            return;
        }

        // A packet to a UE is its downlink, whatever its ports, and counts fragment by fragment.
        if (AnchorOf(ip, queued.Time, out byte network, out bool isShared) is { } anchor)
        {
            if (!queued.Reassembled)
                anchor.TakePlain(memory, queued, ip, network);
        }
        else if (endpoints.AnchorOf(ip.Source) is { } sender)
        {
            Left(sender, queued, packet);
        }
        else if (queued.Pfcp is { } exchanges)
        {
            signalling.Play(exchanges, queued.Time);
        }
        else if (port == GtpuHeader.Port && ip.Fragment == FragmentKind.Whole)
        {
            DispatchGtpu(queued, memory, ip, isUdp ? payload : []);
        }
        else if (RouterOf(ip.Source) is { } router)
        {
            Left(router, queued, packet);
        }
        else if (!queued.Reassembled && (isShared || !OfferToWildcard(queued, memory, ip)))
        {
            result.Skip(isShared ? "shared_ue_address" : ip.Fragment == FragmentKind.Whole ? OtherTraffic : "fragment");
        }
    }

    /// <summary>
    /// A capture does not say on which side a stranger's packet came, so the private address is taken for the UE's.
    /// </summary>
    private bool OfferToWildcard(in QueuedPacket queued, Span<byte> memory, in IpHeader ip)
    {
        foreach (ReplayedUpFunction function in functions.All)
        {
            (byte? uplink, byte? downlink) =
                (function.Engine.FindWildcard(fromAccess: true), function.Engine.FindWildcard(false));
            if (uplink is not null && (PrivateAddresses.Has(ip.Source) || !PrivateAddresses.Has(ip.Destination)))
                function.Process(memory, queued, network: 0, fromAccess: true);
            else if (downlink is { } network)
                function.TakePlain(memory, queued, ip, network);
            else
                continue;
            return true;
        }

        return false;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Left(ReplayedUpFunction sender, in QueuedPacket queued, ReadOnlySpan<byte> packet)
    {
        if (queued.Reassembled)
            return;
        result.Skip(SentByUpFunction);
        functions.Observer?.Left(sender, packet, default, queued.Time);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private ReplayedUpFunction? TdfOf(in IpHeader ip)
    {
        foreach (ReplayedUpFunction function in functions.All)
        {
            if (function.TakesFromAccess(ip))
                return function;
        }

        return null;
    }

    /// <summary>The UP function that has this address behind a UE, in a framed route or a delegated prefix.</summary>
    private ReplayedUpFunction? RouterOf(in NetAddress address)
    {
        foreach (ReplayedUpFunction function in functions.All)
        {
            if (function.Engine.FindUeAddress(address) is not null)
                return function;
        }

        return null;
    }

    /// <summary>
    /// Where several UP functions or data networks have the UE's address and its uplink gives no hint, none takes the packet:
    /// the G-PDU made from it will tell.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private ReplayedUpFunction? AnchorOf(in IpHeader ip, long now, out byte network, out bool isShared)
    {
        (ReplayedUpFunction? anchor, int claims, network, isShared) = (null, 0, 0, false);
        foreach (ReplayedUpFunction function in functions.All)
        {
            if (function.EndsTunnel(ip))
                return function;
            if (function.Engine.FindUeAddress(ip.Destination) is not { } found)
                continue;
            (anchor, network, claims, int number) = (function, found, claims + 1, function.Number);

            // A TDF-U gets the downlink before the UE's PGW-U does.
            if (function.Engine.TakesPlainUplink(ip.Destination))
                return anchor;
            if (function.Engine.IsInSeveralNetworks(ip.Destination))
                claims++;
            else if (functions.All.Count > 1 && uplinkAnchors.At(Fingerprint.OfPair(ip.Destination, ip.Source), now) == number)
                return anchor;
        }

        isShared = claims > 1;
        return claims switch { 0 => endpoints.AnchorOf(ip.Destination), 1 => anchor, _ => null };
    }

    /// <summary>One G-PDU can be both: the output of a PGW-U and the input of an SGW-U.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void DispatchGtpu(in QueuedPacket queued, Span<byte> memory, in IpHeader outer, ReadOnlySpan<byte> message)
    {
        bool isGtpu = GtpuHeader.TryRead(message, out GtpuHeader gtpu);
        ReadOnlySpan<byte> user = isGtpu && gtpu.Type == GtpuMessageType.GPdu ? message[gtpu.PayloadOffset..gtpu.Length] : [];
        bool hasUser = IpHeader.TryRead(user, out IpHeader inner);
        user = hasUser ? user[..inner.Length] : [];

        OutgoingTunnel? sent = isGtpu ? endpoints.Outgoing(outer.Source, outer.Destination, gtpu.Teid) : null;
        ReplayedUpFunction? receiver = endpoints.Receiver(outer.Destination, gtpu.Teid);
        if (sent is not null && hasUser)
        {
            // What goes to a link-local address, such as a router advertisement, did not come from the core side.
            if (sent.IsDownlink && !IsLinkScope(inner) && sent.Sender.MissedDownlink(user, inner, queued.Time))
                Rebuild(sent, user, gtpu.Container, queued);
            var headers = new TunnelHeaderSizes(outer.PayloadOffset + Udp.HeaderSize, gtpu.PayloadOffset);
            functions.Observer?.Left(sent.Sender, user, headers, queued.Time);
        }

        if (receiver is null && sent is null)
        {
            receiver = endpoints.OwnerOf(outer.Destination) ?? functions.At(outer.Destination);
            ReplayedUpFunction? sender = endpoints.OwnerOf(outer.Source) ?? functions.At(outer.Source);
            if (hasUser && !((receiver ?? sender)?.StartedInCapture ?? functions.Options.UpFunction is not null))
            {
                result.Drop(ReplayResult.SessionBeforeCapture);
                result.OctetsBeforeCapture += user.Length;
                return;
            }
        }

        if (receiver is not null)
        {
            if (hasUser && functions.All.Count > 1 && receiver.Engine.FindUeAddress(inner.Source) is not null)
                uplinkAnchors.At(Fingerprint.OfPair(inner.Source, inner.Destination), queued.Time) = receiver.Number;
            receiver.TakeTunnelled(memory, queued, outer.Destination, gtpu.Teid, user, inner);
        }
        else if (isGtpu && gtpu.Type == GtpuMessageType.GPdu && !hasUser && sent is null)
        {
            result.DropMalformed();
        }
        else
        {
            result.Skip(sent is not null || endpoints.OwnerOf(outer.Source) is not null ? SentByUpFunction : OtherTraffic);
        }
    }

    /// <summary>Makes the packet that the recorded UP function must have received, from the one that it sent.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Rebuild(OutgoingTunnel sent, ReadOnlySpan<byte> user, PduSessionContainer container, in QueuedPacket queued)
    {
        NetAddress? ingress = sent.IngressAddress;
        int outer = ingress is { } family ? Udp.Overhead(family) : 0;
        int headers = ingress is null ? 0 : outer + GtpuHeader.Size(container);
        Span<byte> memory = scratch.AsSpan(0, PacketBatch.Headroom + headers + user.Length);
        user.CopyTo(memory[^user.Length..]);
        if (ingress is { } address)
        {
            GtpuHeader.Write(memory[(PacketBatch.Headroom + outer)..], GtpuMessageType.GPdu, sent.Ingress!.Teid, container);
            Udp.WriteHeaders(memory[PacketBatch.Headroom..], address, GtpuHeader.Port, address, GtpuHeader.Port);
        }

        result.RebuiltDownlink++;
        sent.Sender.Process(memory, queued, sent.Network);
    }
}
