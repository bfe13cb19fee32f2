using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>A number for each thing that a threshold or quota can bound: octets, nanoseconds, events.</summary>
[InlineArray(Count)]
internal struct Amounts
{
    public const int Total = 0;
    public const int Uplink = 1;
    public const int Downlink = 2;
    public const int Time = 3;
    public const int Events = 4;
    public const int Count = 5;
    public const long Unlimited = long.MaxValue;
    public const MeasurementMethod AllKinds = MeasurementMethod.Volum | MeasurementMethod.Durat | MeasurementMethod.Event;

    private long element;

    public static int Direction(bool uplink) => uplink ? Uplink : Downlink;

    public static MeasurementMethod KindOf(int dimension) => dimension switch
    {
        Time => MeasurementMethod.Durat,
        Events => MeasurementMethod.Event,
        _ => MeasurementMethod.Volum,
    };

    public static Amounts Of(Limit limit)
    {
        Amounts amounts = default;
        ReadOnlySpan<ulong?> values =
            [limit.Volume?.Total, limit.Volume?.Uplink, limit.Volume?.Downlink, limit.Time, limit.Events];
        for (int i = 0; i < Count; i++)
            amounts.Provision(i, values[i]);
        return amounts;
    }

    /// <param name="value">As PFCP gives it, with time in seconds.</param>
    public void Provision(int dimension, ulong? value) =>
        this[dimension] = (long)Math.Min(value * (dimension == Time ? (ulong)Nanos.Second : 1) ?? Unlimited, Unlimited);

    /// <summary>Takes the given kinds from a provisioned limit. A zero threshold is off, while a zero quota is a quota.</summary>
    public void Set(in Amounts limit, MeasurementMethod kinds, bool zeroIsOff)
    {
        for (int i = 0; i < Count; i++)
        {
            if ((kinds & KindOf(i)) != 0)
                this[i] = zeroIsOff && limit[i] == 0 ? Unlimited : limit[i];
        }
    }

    public void Add(in Amounts more, MeasurementMethod kinds)
    {
        for (int i = 0; i < Count; i++)
        {
            if ((kinds & KindOf(i)) != 0)
                this[i] = this[i] >= Unlimited - more[i] ? Unlimited : this[i] + more[i];
        }
    }

    public void Deduct(in Amounts used, MeasurementMethod kinds)
    {
        for (int i = 0; i < Count; i++)
        {
            if (this[i] != Unlimited && (kinds & KindOf(i)) != 0)
                this[i] -= used[i];
        }
    }

    /// <summary>Only the amounts that differ from the usual value are written.</summary>
    public void Code(Coder c, long usual)
    {
        int unusual = 0;
        for (int i = 0; i < Count; i++)
            unusual |= this[i] != usual ? 1 << i : 0;
        unusual = c.Number(unusual);
        for (int i = 0; i < Count; i++)
            this[i] = (unusual & (1 << i)) != 0 ? c.Number(this[i]) : usual;
    }

    /// <summary>The kinds of which any limit is reached.</summary>
    public readonly MeasurementMethod ReachedBy(in Amounts used)
    {
        MeasurementMethod kinds = 0;
        for (int i = 0; i < Count; i++)
            kinds |= used[i] >= this[i] ? KindOf(i) : 0;
        return kinds;
    }

    /// <summary>The kinds that have a limit at all.</summary>
    public readonly MeasurementMethod LimitedKinds()
    {
        MeasurementMethod kinds = 0;
        for (int i = 0; i < Count; i++)
            kinds |= this[i] != Unlimited ? KindOf(i) : 0;
        return kinds;
    }
}
