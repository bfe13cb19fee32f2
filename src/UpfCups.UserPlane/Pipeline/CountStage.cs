using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.State;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Checks each packet against its budgets and bit rates, and adds it to its meters.</summary>
internal sealed class CountStage(UndoLog? undoLog, PacketCounters counters)
{
    /// <summary>
    /// Counts packets, and returns how many. It stops before a packet that needs the slow path, and after a UE-to-UE packet. A
    /// packet that is not counted is left unchanged, except for its verdict if it exceeds a bit rate.
    /// </summary>
    public int Run(in Batch batch) => undoLog is null ? Run(batch, default(NoUndo)) : Run(batch, new Undo(undoLog));

    [MethodImpl(MethodImplOptions.NoInlining)]
    private int Run<TUndo>(in Batch batch, TUndo undo) where TUndo : struct, IUndo
    {
        long now = batch.Now;
        Cursor at = new(batch);
        for (; at.Left > 0 && TryCount(ref at.Packet, at.User, at.Context, now, undo); at.Next())
        {
            // A UE-to-UE packet must be counted as downlink before the next packet is counted.
            if (at.Packet.Hop == Router.Hairpin)
                return batch.Length - at.Left + 1;
        }

        return batch.Length - at.Left;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryCount<TUndo>(ref Packet packet, in UserPacket user, in PacketContext context, long now, TUndo undo)
        where TUndo : struct, IUndo
    {
        if (!context.IsOpen)
            return false;
        ref Entry entry = ref context.Entry.Record;
        ref PdrRecord pdr = ref context.Record;
        int length = packet.Length, overlap = 0;
        pdr.ReadLinks(ref entry, out ReadOnlySpan<short> meters, out ReadOnlySpan<short> policers);
        foreach (short at in meters)
        {
            if (Entry.At<Meter>(ref entry, at).Budget <= length)
                return false;
        }

        if ((pdr.Traits & PdrTraits.CountsOverlap) != 0 && (overlap = pdr.OverlapAt(ref entry, user.Mark)) == 0)
            return false;
        if (!Policer.Admit(ref entry, policers, length, now))
        {
            packet.Verdict = Verdict.BitRateExceeded;
            return false;
        }

        foreach (short at in meters)
        {
            ref Meter meter = ref Entry.At<Meter>(ref entry, at);
            undo.Keep((uint)(Place.Entry(user.Place) + at), meter.Count);
            meter.Count += Meter.OnePacket(length);
            meter.LastPacket = now;
        }

        if (overlap != 0)
        {
            undo.Keep((uint)(Place.Entry(user.Place) + overlap), Entry.At<ulong>(ref entry, overlap));
            Entry.At<OverlapCount>(ref entry, overlap).Add(user.Mark, length);
        }

        entry.LastPacket = now;
        counters.AddForwarded((pdr.Traits & PdrTraits.Uplink) != 0, length);
        return true;
    }
}
