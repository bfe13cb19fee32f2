using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Parsing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>
/// Finds the charging key of each packet's mark, and the applications of its flow. Both depend on the packet's session. An engine
/// with neither marks nor applications skips this stage.
/// </summary>
internal sealed class ClassifyStage(Matchers matchers, MarkReader? marks, ApplicationCatalog catalog, SignatureSets signatureSets,
    EngineOptions options)
    : IDisposable
{
    /// <summary>Null until a session needs it, as the table is large.</summary>
    public FlowClassifier? Flows { get; private set; }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Run(in Batch batch)
    {
        if (marks is not null)
            ResolveMarks(batch, marks);
        if (matchers.Inspecting > 0)
            Classify(batch, (uint)(batch.Now / Nanos.Second));
    }

    /// <summary>Classifies one packet for a dry run.</summary>
    public void Look(in Batch one)
    {
        if (matchers.Inspecting > 0)
            MakeFlows().IsLooking = true;
        Run(one);
        Flows?.IsLooking = false;
    }

    public void Dispose() => Flows?.Dispose();

    private FlowClassifier MakeFlows() => Flows ??= new FlowClassifier(catalog, signatureSets,
        new FlowTable(options.MaxFlows, options.Identifiers?.Invoke() ?? 0), options.DnsServers);

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void ResolveMarks(in Batch batch, MarkReader reader)
    {
        for (Cursor at = new(batch); at.Left > 0; at.Next())
        {
            if (at.User.MarkState == MarkState.Unmapped && at.Packet.Verdict == Verdict.Forwarded
                && matchers[at.Context.Entry.Record.Matcher].Marks is { } map)
            {
                reader.Resolve(batch.Memory, at.Packet, ref at.User, map);
            }
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void FindTags(FlowTable table, in Batch batch)
    {
        for (Cursor at = new(batch); at.Left > 0; at.Next())
        {
            at.Context.Flow = 0;
            if (at.Packet.Verdict == Verdict.Forwarded && matchers[at.Context.Entry.Record.Matcher] is { Inspects: true } matcher)
                at.Context.Flow = table.TagOf(at.User, matcher.IsUplink, at.Context.Entry.Record.Session);
        }

        // Prefetching has its own loop: the shorter the loop, the more cache misses overlap.
        foreach (ref PacketContext context in batch.Contexts)
            table.Prefetch(context.Flow);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Classify(in Batch batch, uint now)
    {
        FlowClassifier flows = MakeFlows();
        Span<byte> memory = batch.Memory;
        FindTags(flows.Table, batch);
        for (Cursor at = new(batch); at.Left > 0; at.Next())
        {
            if (at.Context.Flow == 0 || flows.TryRecall(memory, at.Packet, ref at.User, at.Context.Flow, now))
                continue;
            ref Entry entry = ref at.Context.Entry.Record;
            at.User.Applications = flows.Classify(memory.Slice(at.Packet.Offset, at.Packet.Length), at.User, at.Context.Flow,
                matchers[entry.Matcher].IsUplink, entry.Session, now);
        }
    }
}
