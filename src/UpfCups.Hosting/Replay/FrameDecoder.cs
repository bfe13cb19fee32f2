using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.Hosting.Captures;
using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Hosting.Replay;

/// <summary>
/// Turns captured frames into IP packets whose times never run backward. It drops duplicates, pads what the snap length cut off,
/// and reassembles fragmented UDP.
/// </summary>
/// <param name="recorded">Null if the capture's PFCP is of no interest.</param>
internal sealed class FrameDecoder(ReadAheadQueue readAhead, RecordedSignalling? recorded, ReplayResult result)
{
    /// <summary>
    /// A capture whose times are within a year of 1970 is synthetic, and may start at zero. In any other, zero marks a record
    /// with no time.
    /// </summary>
    private const long MadeUpTimes = 365 * 86400 * Nanos.Second;

    private readonly DuplicateFilter duplicates = new();
    private readonly Reassembler reassembler = new(30 * Nanos.Second);
    private readonly Dictionary<int, string> linkTypes = [];

    /// <exception cref="CaptureException">The stream is not a capture. Any other fault goes into the result.</exception>
    public async Task ReadAsync(Stream capture, Action<long>? progress)
    {
        try
        {
            await CaptureReader.ReadAsync(capture, Take, () => progress?.Invoke(result.PacketsRead));
        }
        catch (CaptureException fault) when (fault.Fault != CaptureFault.Foreign)
        {
            result.Fault = fault;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Take(in CapturedFrame frame)
    {
        result.PacketsRead++;
        result.Explainer?.Frame = result.PacketsRead;
        long now = result.EndTime = Math.Max(result.EndTime, frame.Time);
        if (result.StartTime == 0 && (result.PacketsRead == 1 || now > MadeUpTimes))
            result.StartTime = now;
        LinkPayload payload = LinkLayer.Find(frame, out int offset, out VlanTags tags);
        if (payload != LinkPayload.Ip)
        {
            result.Skip(payload == LinkPayload.NotIp ? "not_ip" : NameOf(frame.LinkType));
            return;
        }

        // What the snap length cut off reads as zeros, so that the packet counts by its IP length.
        ReadOnlySpan<byte> captured = frame.Bytes[offset..];
        Span<byte> packet =
            readAhead.Reserve((int)Math.Clamp(Math.Max(frame.WireLength - offset, captured.Length), 1, ReadAheadQueue.MaxPacket));
        captured = captured[..Math.Min(captured.Length, packet.Length)];
        captured.CopyTo(packet);
        if (captured.Length < packet.Length)
            packet[captured.Length..].Clear();
        RestoreOffloadedLength(packet);
        if (!IpHeader.TryRead(packet, out IpHeader ip))
        {
            result.DropMalformed();
            return;
        }

        packet = packet[..ip.Length];
        ulong point = Fingerprint.Of(frame.Bytes[..offset], (ulong)frame.Interface);
        if (duplicates.IsCopy(Fingerprint.OfPacket(packet), point, frame.Time, now))
        {
            result.Skip("captured_twice");
            return;
        }

        int missing = Math.Max(0, ip.Length - captured.Length);
        byte[]? whole = ip is { Fragment: not FragmentKind.Whole, Protocol: IpProtocol.Udp }
            ? reassembler.Add(packet, ip, now)
            : null;
        Queue(packet, ip, now, missing, tags, reassembled: false);
        if (whole is not null && IpHeader.TryRead(whole, out ip))
        {
            whole.CopyTo(readAhead.Reserve(whole.Length));
            Queue(whole, ip, now, missing, tags, reassembled: true);
        }
    }

    /// <summary>A host that offloads segmentation may capture a packet before its length is filled in.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void RestoreOffloadedLength(Span<byte> packet)
    {
        if (packet is [>= 0x45 and <= 0x4F, _, 0, 0, _, _, _, _, _, IpProtocol.Tcp, ..] && packet.Length <= ushort.MaxValue)
            BinaryPrimitives.WriteUInt16BigEndian(packet[2..], (ushort)packet.Length);
    }

    private string NameOf(int linkType) =>
        CollectionsMarshal.GetValueRefOrAddDefault(linkTypes, linkType, out _) ??= $"link_type_{linkType}";

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Queue(ReadOnlySpan<byte> packet, in IpHeader ip, long now, int missing, VlanTags tags, bool reassembled)
    {
        PfcpExchange[]? pfcp = null;
        if (recorded is not null && Udp.TryRead(packet, ip, out ushort from, out ushort to, out ReadOnlySpan<byte> payload)
            && (from == PfcpMessage.Port || to == PfcpMessage.Port))
        {
            if (missing == 0)
                pfcp = recorded.Read(payload, new UdpEndpoint(ip.Source, from), new UdpEndpoint(ip.Destination, to), now);
            else
                result.Warn("a PFCP message is cut short by the snap length, and is left out");
        }

        readAhead.Commit(new QueuedPacket(now, ip.Length, missing, reassembled, pfcp, tags, result.PacketsRead));
    }
}
