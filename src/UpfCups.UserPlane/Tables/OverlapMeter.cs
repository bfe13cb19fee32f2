using System.Runtime.CompilerServices;

namespace UpfCups.UserPlane.Tables;

/// <summary>The marked octets that one PDR has forwarded for one charging key. Like a meter, it is never reset.</summary>
internal struct OverlapCount
{
    public uint Key;

    /// <summary>Twice the octets, plus one, so that only a free place is zero.</summary>
    public uint Doubled;

    public void Add(uint key, int octets)
    {
        Key = key;
        Doubled = (Doubled | 1) + (2 * (uint)octets);
    }

    public readonly int Since(OverlapCount earlier) => (int)((Doubled | 1) - (earlier.Doubled | 1)) / 2;
}

/// <summary>Room for a few charging keys. Packets with any other take the slow path.</summary>
[InlineArray(Places)]
internal struct OverlapMeter
{
    public const int Places = 8;

    private OverlapCount element;

    /// <summary>The place of a key, or -1 if other keys have taken all places.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static int PlaceOf(in OverlapMeter meter, uint key)
    {
        for (int place = 0; place < Places; place++)
        {
            if (meter[place].Key == key || meter[place].Doubled == 0)
                return place;
        }

        return -1;
    }
}
