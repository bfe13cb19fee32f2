using System.Runtime.CompilerServices;

namespace UpfCups.Hosting.Captures;

/// <summary>
/// A value for each packet fingerprint. It is kept for at least <paramref name="span"/> after its last use, unless 65,536 other
/// fingerprints are used first.
/// </summary>
internal sealed class FingerprintCache<T>(long span)
    where T : struct
{
    private FingerprintTable<T> young = new();
    private FingerprintTable<T> old = new();
    private long turned;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ref T At(ulong fingerprint, long now)
    {
        if (now - turned >= span || young.Count == FingerprintTable<T>.Capacity)
            Turn(now);
        ref T value = ref young.Find(fingerprint, out int free);
        if (!Unsafe.IsNullRef(ref value))
            return ref value;
        ref T earlier = ref old.Find(fingerprint, out _);
        value = ref young.Add(fingerprint, free);
        value = Unsafe.IsNullRef(ref earlier) ? default : earlier;
        return ref value;
    }

    private void Turn(long now)
    {
        old.Clear();
        if (now - turned >= 2 * span)
            young.Clear();
        (young, old, turned) = (old, young, now);
    }
}
