namespace UpfCups.UserPlane.Memory;

/// <summary>
/// Estimates, in fixed memory, which octet strings are frequent. Strings that hash to one bucket share its eight places. One that
/// finds no place lowers every count there, so only frequent strings keep theirs. The answer may only affect speed.
/// </summary>
/// <param name="threshold">How often a string must come to be frequent.</param>
internal sealed class RepeatCounter(int threshold)
{
    private const int Buckets = 1024, PlacesPerBucket = 8;

    private readonly (uint Hash, int Count)[] places = new (uint, int)[Buckets * PlacesPerBucket];

    /// <summary>Counts one more of a string, and says whether it is frequent now.</summary>
    public bool Count(ReadOnlySpan<byte> octets)
    {
        uint hash = OctetsComparer.Hash(octets);
        (int first, int free) = ((int)(hash % Buckets) * PlacesPerBucket, -1);
        for (int i = first; i < first + PlacesPerBucket; i++)
        {
            if (places[i].Hash == hash)
                return (places[i].Count = Math.Min(places[i].Count + 1, 4 * threshold)) >= threshold;
            free = places[i].Count == 0 ? i : free;
        }

        if (free >= 0)
            places[free] = (hash, 1);
        for (int i = first; free < 0 && i < first + PlacesPerBucket; i++)
            places[i].Count--;
        return false;
    }
}
