using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Marking;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>
/// The stage for what only a packet's session can tell: the key of its mark, and the applications of its flow. An engine that has
/// neither skips it.
/// </summary>
internal sealed class Refiner(Matchers matchers, MarkReader? marks, ApplicationCatalog catalog, Verdicts verdicts,
    EngineOptions options)
    : IDisposable
{
    /// <summary>Null until a session needs it, as the table is large.</summary>
    public FlowClassifier? Flows { get; private set; }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Refine(Span<byte> memory, Span<Packet> packets, Span<UserPacket> parsed,
        Span<Course> courses, long now)
    {
        if (marks is not null)
            ResolveMarks(memory, packets, parsed, courses, marks);
        if (matchers.Inspecting > 0)
            Classify(memory, packets, parsed, courses, (uint)(now / Nanos.Second));
    }

    /// <summary>The same for one packet that is only looked at.</summary>
    public void Look(Span<byte> memory, in Packet packet, ref UserPacket user, in Course course, long now)
    {
        Flows?.IsLooking = true;
        Refine(memory, [packet], new Span<UserPacket>(ref user), [course], now);
        Flows?.IsLooking = false;
    }

    public void Dispose() => Flows?.Dispose();

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void ResolveMarks(Span<byte> memory, Span<Packet> packets, Span<UserPacket> parsed,
        Span<Course> courses, MarkReader reader)
    {
        for (Cursor at = new(packets, parsed, courses); at.Left > 0; at.Next())
        {
            if (at.User.MarkState == MarkState.Unmapped && at.Packet.Verdict == Verdict.Forwarded
                && matchers[at.Course.Entry.Record.Matcher].Marks is { } map)
            {
                reader.Resolve(memory, at.Packet, ref at.User, map);
            }
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void FindTags(FlowTable table, Span<Packet> packets, Span<UserPacket> parsed, Span<Course> courses)
    {
        for (Cursor at = new(packets, parsed, courses); at.Left > 0; at.Next())
        {
            at.Course.Flow = 0;
            if (at.Packet.Verdict == Verdict.Forwarded && matchers[at.Course.Entry.Record.Matcher] is { Inspects: true } matcher)
                at.Course.Flow = table.TagOf(at.User, matcher.IsUplink, at.Course.Entry.Record.Session);
        }

        // A loop of its own, as the shorter it is, the more misses are under way at once.
        foreach (ref Course course in courses[..packets.Length])
            table.Prefetch(course.Flow);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Classify(ReadOnlySpan<byte> memory, Span<Packet> packets, Span<UserPacket> parsed, Span<Course> courses,
        uint now)
    {
        FlowClassifier flows = Flows ??= new FlowClassifier(catalog, verdicts, options);
        FindTags(flows.Table, packets, parsed, courses);
        for (Cursor at = new(packets, parsed, courses); at.Left > 0; at.Next())
        {
            if (at.Course.Flow == 0 || flows.TryRecall(memory, at.Packet, ref at.User, at.Course.Flow, now))
                continue;
            ref Entry entry = ref at.Course.Entry.Record;
            at.User.Applications = flows.Classify(memory.Slice(at.Packet.Offset, at.Packet.Length), at.User, at.Course.Flow,
                matchers[entry.Matcher].IsUplink, entry.Session, now);
        }
    }
}
