using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Turns each packet's <see cref="Place"/> into its session's entry, and begins to fetch that from memory.</summary>
internal sealed class FindStage(WorkerTables tables)
{
    /// <summary>An entry with a few PDRs, their meters and a tunnel.</summary>
    public const int UsualEntryLines = 3;

    private readonly Slab slab = tables.Slab;

    [MethodImpl(MethodImplOptions.NoInlining)]
    public void Run(in Batch batch)
    {
        int worker = tables.Worker;
        for (Cursor at = new(batch); at.Left > 0; at.Next())
        {
            uint place = at.User.Place;
            if (at.Packet.Verdict != Verdict.Forwarded)
                continue;
            if (place == 0 || Place.Worker(place) != worker)
            {
                at.Packet.Verdict = at.User.Space == KeySpace.Teid ? Verdict.UnknownTeid : Verdict.UnknownUeAddress;
                continue;
            }

            ref Entry entry = ref (at.Context.Entry = slab.Find<Entry>(Place.Entry(place))).Record;
            Slab.Prefetch(ref entry, UsualEntryLines);

            // Records for marked packets make an entry longer.
            if (at.User.MarkState != MarkState.None)
                Slab.Prefetch(ref Entry.At<Entry>(ref entry, UsualEntryLines * Slab.WordsPerLine));
        }
    }
}
