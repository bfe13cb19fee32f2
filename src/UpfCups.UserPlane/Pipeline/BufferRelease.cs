using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Runs a session's buffered packets through its rules again, in order. Some may be buffered again.</summary>
internal sealed class BufferRelease(WorkerTables tables, MatchStage match, SlowPath slow, SessionUpdater updater,
    PacketBuffer buffer, GtpuSignalling signalling, PacketSender send, PacketCounters counters)
{
    private byte[] Memory => field ??= new byte[PacketBatch.Headroom + ushort.MaxValue + IpHeader.V6Size];

    public void Run(Session session, long now)
    {
        (HeldPackets held, session.Held) = (session.Held, default);
        (bool someLeft, bool someWait) = (false, false);
        while (held.Count > 0)
        {
            UserPacket user = buffer.Dequeue(ref held, Memory.AsSpan(PacketBatch.Headroom));
            var packet = new Packet(PacketBatch.Headroom + user.OuterSize, user.Ip.Length);
            PacketContext context = default;
            if (tables.Find(user.Space, user.Key) is uint entry && updater.SessionAt(entry) == session)
                context.Pdr = match.Match(ref (context.Entry = tables.Slab.Find<Entry>(entry)).Record, user);

            Verdict verdict = slow.Decide(Memory, ref packet, user, context, now, released: true);
            counters.Add(Verdict.Buffered, -1);
            counters.Add(verdict);
            if (verdict == Verdict.Forwarded && packet.Hop != Router.Sent)
                send(Memory.AsSpan(packet.Offset, packet.Length), packet.Hop, packet.Tags, now);
            else if (verdict >= Verdict.Malformed && user.IsMarked)
                updater.Refund(session, user, now);
            if (verdict == Verdict.UnknownExtensionHeader)
                signalling.SendSupportedExtensionHeaders(Memory.AsSpan(PacketBatch.Headroom), user, now);
            someLeft |= verdict == Verdict.Forwarded;
            someWait |= verdict is Verdict.Buffered or Verdict.BufferFull;
        }

        if (someLeft && !someWait)
            session.Notifier?.RestartUnused(updater.OpenForPacket(session, now));
    }
}
