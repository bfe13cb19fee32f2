using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Parsing;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Takes one packet as far as its PDR, and neither counts nor rewrites it.</summary>
internal sealed class DryRun(WorkerTables tables, PacketParser parser, ClassifyStage classify, MatchStage match,
    SessionUpdater updater, SignatureSets signatureSets)
{
    public PacketMatch? Run(Span<byte> memory, Packet packet, long now)
    {
        // Marks are not read, as that would take them off the packet.
        (UserPacket user, packet.OnLink) = (default, false);
        if ((packet.Verdict = parser.Parse(memory, ref packet, ref user, now)) != Verdict.Forwarded
            || tables.Find(user.Space, user.Key) is not (> 0 and uint entry))
        {
            return null;
        }

        var context = new PacketContext { Entry = tables.Slab.Find<Entry>(entry) };
        classify.Look(new Batch(memory, new(ref packet), new(ref user), new(ref context), now));
        if ((context.Pdr = match.Match(ref context.Entry.Record, user)) == 0)
            return null;
        SessionState state = updater.OpenForPacket(updater.SessionOf(context.Entry.Record), now);
        ActivePdr pdr = state.OwnPdrs[context.Record.Index];
        return new PacketMatch(state.Session, packet, pdr.IsUplink, context.Record.Forwarding.Verdict, pdr.Far,
            state.UsageOf(pdr).MeasuringUrrIds(user, signatureSets));
    }
}
