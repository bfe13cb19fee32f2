using UpfCups.UserPlane.Parsing;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>
/// The way of a packet, from top to bottom. Each stage is a short loop over the whole batch, so that its values stay in
/// registers, and what it prefetches has arrived when the next stage needs it.
/// </summary>
internal sealed class PacketPipeline(WorkerTables tables, PacketParser parser, ClassifyStage classify, MatchStage match,
    FarExecutor executor, SlowPath slow, PacketCounters counters)
{
    private readonly FindStage find = new(tables);
    private readonly RouteStage route = new(executor);
    private readonly CountStage count = new(tables.Undo, counters);
    private readonly RewriteStage rewrite = new(executor);

    /// <summary>The stages that any worker can run. After them, each packet's worker is known.</summary>
    public void Receive(in Batch batch)
    {
        parser.Parse(batch.Memory, batch.Packets, batch.Parsed, batch.Now);
        if (executor.Router.Checks.AreOn)
            RouterChecks.Survey(batch.Memory, batch.Packets, batch.Parsed);
        tables.Lookup.Locate(batch.Packets, batch.Parsed);
    }

    /// <summary>The stages that read the packets' sessions. Those sessions must have no timer due.</summary>
    public void Decide(in Batch batch)
    {
        find.Run(batch);
        classify.Run(batch);
        match.Run(batch);
        Route(batch);
    }

    /// <summary>
    /// The stages that change sessions and packets. They stop at the first packet that needs <see cref="FollowUps"/> or a second
    /// pass. Returns that packet's index, or the batch's length if there is none.
    /// </summary>
    public int Forward(in Batch batch)
    {
        for (int next = 0; next < batch.Length; next++)
        {
            if (tables.HasNewFraming)
                Route(batch[next..]);
            int counted = count.Run(batch[next..]);
            rewrite.Run(batch.Slice(next, counted));
            next += counted;

            bool isHairpin = counted > 0 && batch.Packets[next - 1].Hop == Router.Hairpin;
            counters.Add(Verdict.Forwarded, isHairpin ? counted - 1 : counted);
            if (isHairpin)
                return next - 1;
            if (next == batch.Length || !slow.Run(batch.Slice(next, 1)))
                return next;
            counters.Add(Verdict.Forwarded);
        }

        return batch.Length;
    }

    private void Route(in Batch batch)
    {
        route.Run(batch);
        tables.HasNewFraming = false;
    }
}
