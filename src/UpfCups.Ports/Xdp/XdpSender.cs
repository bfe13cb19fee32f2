using System.Runtime.CompilerServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>Puts packets on the transmit rings: in their own frames where it can, else as copies.</summary>
internal sealed class XdpSender(XdpQueues queues, RawIpSender kernel, Resources resources)
    : LinkSender(queues.Routes, kernel, resources)
{
    private const int StallMs = 100;

    // MAX_SKB_FRAGS: the kernel refuses a longer chain.
    private const int LongestChain = 17;

    private readonly bool[] stalled = new bool[queues.Senders.Length];

    // A queue accepts the sockets of only one UMEM, so a worker without a queue sends on a packet socket.
    private readonly FrameSender?[] detours =
        [.. queues.Interfaces.Select(each => each.Sender is null ? FrameSender.Open(each.Link, resources) : null)];

    /// <summary>Frames that an interface refused or threw away.</summary>
    public long Dropped => queues.Senders.Sum(sender => sender?.Dropped ?? 0) + detours.Sum(detour => detour?.Dropped ?? 0);

    /// <summary>Packets given up because a transmit ring stopped moving.</summary>
    public long Stalled { get; private set; }

    /// <summary>Sends or frees each frame of a batch that came from the rings.</summary>
    public void SendInPlace(PacketBatch batch)
    {
        RouteTable routes = queues.Routes.Table;
        XdpSocket?[] senders = queues.Senders;
        foreach (ref Packet packet in batch.Packets)
        {
            if (packet.Verdict == Verdict.Forwarded)
            {
                if (routes.Has(packet.Hop))
                {
                    ref Hop hop = ref routes[packet.Hop];
                    if (hop.Egress != Hop.Kernel && packet.Length <= hop.MtuWith(packet.Tags.Count)
                        && senders[hop.Egress] is { Room: > 0 } sender)
                    {
                        Queue(sender, ref hop, batch.Memory, packet.Offset, packet.Length, packet.Tags);
                        continue;
                    }
                }

                SendCopy(batch.Bytes(packet), packet.Hop, packet.Tags);
            }

            queues.Frames.Give(packet.Offset);
        }
    }

    public override void Flush()
    {
        queues.Flush();
        foreach (FrameSender? detour in detours)
            detour?.Flush();
    }

    public override bool TryQueue(ReadOnlySpan<byte> packet, ref Hop hop, VlanTags tags)
    {
        if (queues.Senders[hop.Egress] is not { } sender)
        {
            detours[hop.Egress]!.Queue(packet, ref hop, tags);
            return true;
        }

        int header = Ethernet.HeaderSize + tags.Size;
        if (header + packet.Length > queues.Frames.FrameSize)
            return TryQueueChain(sender, packet, ref hop, tags);
        if (sender.Room > 0 || MakeRoom(sender, hop.Egress, 1))
        {
            stalled[hop.Egress] = false;
            int offset = queues.Frames.Take() + header;
            packet.CopyTo(queues.Frames.Memory[offset..]);
            Queue(sender, ref hop, queues.Frames.Memory, offset, packet.Length, tags);
        }
        else
        {
            Stalled++;
        }

        return true;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Queue(XdpSocket sender, ref Hop hop, Span<byte> memory, int offset, int length, VlanTags tags)
    {
        int header = Ethernet.HeaderSize + tags.Size;
        hop.WriteHeader(memory.Slice(offset - header, header + 1), tags);
        sender.Queue(offset - header, header + length);
    }

    /// <summary>False on a socket without chains, whose MTU was raised after the start.</summary>
    private bool TryQueueChain(XdpSocket sender, ReadOnlySpan<byte> packet, ref Hop hop, VlanTags tags)
    {
        FramePool frames = queues.Frames;
        int header = Ethernet.HeaderSize + tags.Size, count = (header + packet.Length + frames.FrameSize - 1) / frames.FrameSize;
        if (!sender.HasChains || count > LongestChain)
            return false;
        if (!MakeRoom(sender, hop.Egress, count))
        {
            Stalled++;
            return true;
        }

        stalled[hop.Egress] = false;
        for (; !packet.IsEmpty; header = 0)
        {
            int offset = frames.Take(), length = Math.Min(packet.Length, frames.FrameSize - header);
            packet[..length].CopyTo(frames.Memory[(offset + header)..]);
            if (header > 0)
                hop.WriteHeader(frames.Memory.Slice(offset, header + 1), tags);
            packet = packet[length..];
            sender.Queue(offset, header + length, continues: !packet.IsEmpty);
        }

        return true;
    }

    /// <summary>The packet has been charged, so this waits for the device, but not again for a stalled device.</summary>
    private bool MakeRoom(XdpSocket sender, int egress, int frames)
    {
        long deadline = Environment.TickCount64 + StallMs;
        while (sender.Room < frames)
        {
            sender.Flush();
            if (sender.Room >= frames)
                break;
            stalled[egress] |= Environment.TickCount64 > deadline;
            if (stalled[egress])
                return false;
            Thread.Yield();
        }

        return true;
    }
}
