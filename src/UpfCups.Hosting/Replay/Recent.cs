using System.Runtime.InteropServices;

namespace UpfCups.Hosting.Replay;

/// <summary>
/// A value for each fingerprint, kept for at least <paramref name="span"/> after its last use, or for 65,536 others.
/// </summary>
internal sealed class Recent<T>(long span)
    where T : struct
{
    private const int Capacity = 1 << 16;

    private Dictionary<ulong, T> young = [];
    private Dictionary<ulong, T> old = [];
    private long turned;

    public ref T At(ulong fingerprint, long now)
    {
        if (now - turned >= span || young.Count == Capacity)
        {
            old.Clear();
            if (now - turned >= 2 * span)
                young.Clear();
            (young, old, turned) = (old, young, now);
        }

        ref T value = ref CollectionsMarshal.GetValueRefOrAddDefault(young, fingerprint, out bool exists);
        if (!exists)
            old.TryGetValue(fingerprint, out value);
        return ref value;
    }
}
