using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Sessions;

/// <summary>Links a session's URRs to its hot marking records, as <see cref="MeterLinks"/> links them to meters.</summary>
internal sealed class MarkLinks(PdrSlot[] framings, PdrSlot[] overlaps)
{
    private OverlapMeter[] taken = new OverlapMeter[overlaps.Length];

    public void Settle(IRecords memory, SessionState state)
    {
        (uint block, ActivePdr[] pdrs) = (state.Block.Start, state.Pdrs);
        for (int i = 0; i < overlaps.Length && overlaps[i].Pdr < pdrs.Length; i++)
        {
            ActivePdr pdr = pdrs[overlaps[i].Pdr];
            OverlapMeter meter = memory.Read<OverlapMeter>(block + overlaps[i].Word);
            for (int place = 0; place < OverlapMeter.Places; place++)
            {
                int octets = meter[place].Since(taken[i][place]);
                if (octets <= 0)
                    continue;
                foreach (UrrState urr in state.UsageOf(pdr))
                    urr.CountOverlap(meter[place].Key, pdr.IsUplink, octets);
            }

            taken[i] = meter;
        }
    }

    /// <summary>As <see cref="MeterLinks.Mirror"/>. Usage that survives a crash without its overlap is paid twice.</summary>
    public void Mirror(WorkerTables tables, uint block, ref OverlapCount count, uint key, int octets)
    {
        for (int i = 0; i < overlaps.Length; i++)
        {
            uint at = block + overlaps[i].Word;
            int place = OverlapMeter.PlaceOf(tables.Slab.At<OverlapMeter>(at), key);
            if (place < 0 || !Unsafe.AreSame(ref tables.Slab.At<OverlapMeter>(at)[place], ref count))
                continue;
            tables.Undo?.Keep(at + (uint)place, tables.Slab.At<ulong>(at + (uint)place));
            count.Add(key, octets);
            taken[i][place] = count;
        }
    }

    public void Arm(WorkerTables tables, SessionState state)
    {
        foreach ((ushort pdr, ushort word) in framings)
        {
            ref Framing framing = ref tables.Slab.At<Framing>(state.Block.Start + word);
            bool isCharged = state.UsageOf(state.Pdrs[pdr]).IsCharging;
            (tables.HasNewFraming, framing.IsCharged) = (tables.HasNewFraming || framing.IsCharged != isCharged, isCharged);
        }
    }

    public void Code(Coder c)
    {
        (framings, overlaps) = (c.Array(framings, default, PdrSlot.Code), c.Array(overlaps, default, PdrSlot.Code));
        taken = c.Array(taken, default, static (c, meter) =>
        {
            foreach (ref OverlapCount count in meter)
                (count.Key, count.Doubled) = (c.Number(count.Key), c.Number(count.Doubled));
            return meter;
        });
    }
}
