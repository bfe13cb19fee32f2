namespace UpfCups.UserPlane.Memory;

/// <summary>
/// Estimates, in fixed memory, which octet strings are frequent. Strings that hash to one place decrement each other's count, so
/// a frequent string keeps the place. As the answer is an estimate, it may only affect speed.
/// </summary>
/// <param name="threshold">How often a string must come to be frequent.</param>
internal sealed class RepeatCounter(int threshold)
{
    private const int Places = 1024;

    private readonly (uint Hash, int Count)[] places = new (uint, int)[Places];

    /// <summary>Counts one more of a string, and says whether it is frequent now.</summary>
    public bool Count(ReadOnlySpan<byte> octets)
    {
        uint hash = OctetsComparer.Hash(octets);
        ref (uint Hash, int Count) place = ref places[hash % Places];
        if (place.Hash == hash)
            place.Count = Math.Min(place.Count + 1, 4 * threshold);
        else if (--place.Count <= 0)
            place = (hash, 1);
        return place.Hash == hash && place.Count >= threshold;
    }
}
