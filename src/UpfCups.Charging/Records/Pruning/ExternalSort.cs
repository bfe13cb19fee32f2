using System.Runtime.InteropServices;

namespace UpfCups.Charging.Records.Pruning;

/// <summary>Sorts more items than memory holds: sorted runs go to a temporary file, and are merged as they are read.</summary>
internal sealed class ExternalSort<T>(int runLength, string folder) : IDisposable
    where T : unmanaged, IComparable<T>
{
    private readonly T[] items = GC.AllocateUninitializedArray<T>(runLength);
    private readonly List<long> runs = [];
    private FileStream? file;
    private int held;

    public void Add(T item)
    {
        if (held == items.Length)
            Spill();
        items[held++] = item;
    }

    /// <summary>The result may be enumerated several times at once. Nothing may be added afterwards.</summary>
    public IEnumerable<T> Finish()
    {
        Array.Sort(items, 0, held);
        return Merge();
    }

    public void Dispose() => file?.Dispose();

    private void Spill()
    {
        Array.Sort(items);
        file ??= SpillFile.Create(folder);
        runs.Add(file.Position);
        file.Write(MemoryMarshal.AsBytes(items.AsSpan()));
        held = 0;
    }

    private IEnumerable<T> Merge()
    {
        var heads = new PriorityQueue<IEnumerator<T>, T>();
        foreach (IEnumerator<T> run in runs.Select(ReadRun).Append(items.Take(held).GetEnumerator()))
        {
            if (run.MoveNext())
                heads.Enqueue(run, run.Current);
        }

        while (heads.TryPeek(out IEnumerator<T>? run, out T item))
        {
            yield return item;
            if (run.MoveNext())
                heads.DequeueEnqueue(run, run.Current);
            else
                heads.Dequeue();
        }
    }

    private IEnumerator<T> ReadRun(long position)
    {
        // The runs share one allowance, so that more of them take no more memory.
        var block = new T[Math.Max(1, runLength / 16 / runs.Count)];
        for (int left = runLength; left > 0; left -= block.Length)
        {
            int count = Math.Min(left, block.Length);
            file!.Position = position;
            file.ReadExactly(MemoryMarshal.AsBytes(block.AsSpan(0, count)));
            position = file.Position;
            for (int i = 0; i < count; i++)
                yield return block[i];
        }
    }
}
