using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Workers;

/// <summary>
/// Takes a worker's batches through the pipeline, and does all that lies between the stages: hand-over to other workers, due
/// timers, packet traces, and the second pass of a UE-to-UE, ICMP or reassembled packet.
/// </summary>
internal sealed class BatchLoop(WorkerTables tables, PacketPipeline pipeline, HandOver handOver, SessionDriver sessions,
    FollowUps followUps, PacketSender send, PacketCounters counters)
{
    public IPacketObserver? Observer { get; set; }

    [SkipLocalsInit]
    public void Process(Span<byte> memory, Span<Packet> packets, long now)
    {
        var batch = new Batch(memory, packets, stackalloc UserPacket[PacketBatch.Capacity],
            stackalloc PacketContext[PacketBatch.Capacity], now);
        pipeline.Receive(batch);
        if (handOver.HasOthers)
            Share(batch);
        else
            Forward(batch);
    }

    [SkipLocalsInit]
    public PacketBatch ProcessHandedOver(Span<Packet> packets, long now)
    {
        Span<UserPacket> parsed = stackalloc UserPacket[PacketBatch.Capacity];
        PacketBatch taken = handOver.Take(packets, parsed);
        tables.Lookup.Locate(taken.Packets, parsed);
        Forward(new Batch(taken.Memory, taken.Packets, parsed, stackalloc PacketContext[PacketBatch.Capacity], now));
        return taken;
    }

    /// <summary>Hands other workers their packets, and forwards the rest.</summary>
    [SkipLocalsInit]
    private void Share(in Batch batch)
    {
        Span<Packet> packets = batch.Packets;
        Span<UserPacket> parsed = batch.Parsed;
        Span<byte> own = stackalloc byte[PacketBatch.Capacity], others = stackalloc byte[PacketBatch.Capacity];
        int owned = 0;

        // A packet's worker cannot be predicted, so the packets are sorted with no branch.
        for (int i = 0, worker = tables.Worker; i < packets.Length; i++)
        {
            own[owned] = others[i - owned] = (byte)i;
            owned += parsed[i].Place == 0 | Place.Worker(parsed[i].Place) == worker ? 1 : 0;
        }

        if (owned == packets.Length)
        {
            Forward(batch);
            return;
        }

        foreach (byte i in others[..(packets.Length - owned)])
        {
            Span<byte> received = batch.Memory[(packets[i].Offset - parsed[i].OuterSize)..];
            bool isGiven = handOver.TryGive(Place.Worker(parsed[i].Place), received, packets[i], parsed[i]);
            packets[i].Verdict = isGiven ? Verdict.Signalling : Verdict.WorkerBusy;
            if (!isGiven)
                counters.Add(Verdict.WorkerBusy);
        }

        Span<Packet> kept = stackalloc Packet[PacketBatch.Capacity];
        for (int i = 0; i < owned; i++)
        {
            kept[i] = packets[own[i]];
            parsed[i] = parsed[own[i]];
        }

        Forward(new Batch(batch.Memory, kept[..owned], parsed, batch.Contexts, batch.Now));
        for (int i = 0; i < owned; i++)
            packets[own[i]] = kept[i];
    }

    private void Forward(in Batch batch)
    {
        sessions.CatchUp(batch);
        int first = 0;
        for (int i = 0, end = Observer?.IsOn == true ? batch.Length : 0; i < end; i++)
        {
            if (!Observer!.Wants(batch.Packets[i], batch.Parsed[i]))
                continue;
            ForwardAll(batch[first..i]);
            Observer.Begin(batch.Slice(i, 1));
            ForwardAll(batch.Slice(i, 1));
            Observer.End(batch.Slice(i, 1));
            first = i + 1;
        }

        ForwardAll(batch[first..]);
    }

    private void ForwardAll(in Batch batch)
    {
        pipeline.Decide(batch);
        for (int i = pipeline.Forward(batch); i < batch.Length; i += 1 + pipeline.Forward(batch[(i + 1)..]))
            FollowUp(batch.Memory, ref batch.Packets[i], batch.Parsed[i], batch.Now);
    }

    private void FollowUp(Span<byte> memory, ref Packet packet, in UserPacket user, long now)
    {
        if (packet is { Verdict: Verdict.Forwarded, Hop: Router.Hairpin })
        {
            packet.FromAccess = packet.OnLink = false;
            Process(memory, new Span<Packet>(ref packet), now);
        }
        else if (followUps.Run(memory, ref packet, user, now, out Packet made) is { } own)
        {
            Process(own, new Span<Packet>(ref made), now);
            if (made.Verdict == Verdict.Forwarded)
                send(own.AsSpan(made.Offset, made.Length), made.Hop, made.Tags, now);
        }
    }
}
