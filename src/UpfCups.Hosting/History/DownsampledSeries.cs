namespace UpfCups.Hosting.History;

/// <summary>
/// Values over time, in bounded memory. Values in one slot of time are merged, and the slots double whenever there are too many.
/// </summary>
/// <param name="merge">Of an earlier value and a later one. Without it the later is kept, so a running sum stays exact.</param>
internal sealed class DownsampledSeries<T>(int most, Func<T, T, T>? merge = null)
{
    private readonly List<(long Time, T Value)> points = [];
    private long origin;
    private int slotBits;

    /// <summary>Each has the time of the last value in it.</summary>
    public IReadOnlyList<(long Time, T Value)> Points => points;

    public void Add(long time, T value)
    {
        if (points.Count == 0)
            origin = time;
        Append(time, value);
        while (points.Count >= most)
        {
            (long Time, T Value)[] before = [.. points];
            slotBits++;
            points.Clear();
            Array.ForEach(before, point => Append(point.Time, point.Value));
        }
    }

    public void Change(Func<T, T> change)
    {
        for (int i = 0; i < points.Count; i++)
            points[i] = (points[i].Time, change(points[i].Value));
    }

    private void Append(long time, T value)
    {
        if (points is [.., var last] && (time - origin) >> slotBits <= (last.Time - origin) >> slotBits)
            points[^1] = (Math.Max(time, last.Time), merge is null ? value : merge(last.Value, value));
        else
            points.Add((time, value));
    }
}
