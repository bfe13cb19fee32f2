namespace UpfCups.UserPlane.Memory;

/// <summary>
/// Tells the octet strings that keep coming from those that came once or twice, in fixed memory. Strings that share a place wear
/// each other's count down, so a frequent one keeps its place. The answer is an estimate, and may only affect speed.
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
