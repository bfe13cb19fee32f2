using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Tables;

/// <summary>One direction of one QER's MBR: a leaky bucket. A packet of any size passes while the bucket is not full.</summary>
internal struct Policer
{
    private const uint DefaultWindowMilliseconds = 250;
    private const float LeastCapacity = 3000;

    private double level;
    private long drained;
    private float octetsPerNanosecond;
    private float capacity;

    public static Policer For(Qer qer, bool uplink)
    {
        double octetsPerMillisecond = qer.Kbps(uplink) / 8.0;
        uint window = qer.AveragingWindow == 0 ? DefaultWindowMilliseconds : qer.AveragingWindow;
        return new Policer
        {
            octetsPerNanosecond = (float)(octetsPerMillisecond / Nanos.Millisecond),
            capacity = Math.Max(LeastCapacity, (float)(octetsPerMillisecond * window)),
        };
    }

    /// <summary>Takes over the level of the policer that it replaces, so that a modification grants no fresh burst.</summary>
    public void Continue(Policer old, long now)
    {
        old.HasRoom(now);
        (level, drained) = (capacity < old.capacity ? Math.Min(old.level, capacity) : old.level, now);
    }

    /// <summary>Passes a packet through all of a PDR's policers, or through none.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool Admit(ref Entry entry, ReadOnlySpan<short> policers, int octets, long now)
    {
        foreach (short at in policers)
        {
            if (!Entry.At<Policer>(ref entry, at).HasRoom(now))
                return false;
        }

        foreach (short at in policers)
            Entry.At<Policer>(ref entry, at).level += octets;
        return true;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool HasRoom(long now)
    {
        level = double.MaxNative(0, level - ((now - drained) * (double)octetsPerNanosecond));
        drained = now;
        return level < capacity;
    }
}
