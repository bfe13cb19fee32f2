namespace UpfCups.Hosting.Audit;

/// <summary>The packets that one URR should have counted, in order of time, with their running sums.</summary>
internal sealed class ForwardedTraffic
{
    private readonly SeenPacket[] packets;
    private readonly Bytes[] sums;

    public ForwardedTraffic(SeenPacket[] packets)
    {
        this.packets = packets;
        sums = new Bytes[packets.Length + 1];
        for (int i = 0; i < packets.Length; i++)
            sums[i + 1] = sums[i] + packets[i].Bytes;
    }

    public Bytes Total => sums[^1];

    public Bytes UpTo(long time) => sums[CountUpTo(time)];

    /// <summary>Later than <paramref name="after"/>, and no later than <paramref name="until"/>.</summary>
    public ReadOnlySpan<SeenPacket> Between(long after, long until) =>
        until > after ? packets.AsSpan(CountUpTo(after)..CountUpTo(until)) : [];

    /// <summary>How the first <paramref name="total"/> bytes divide between the directions.</summary>
    public Bytes Split(long total)
    {
        long uplink = Array.FindLast(sums, sum => sum.Total <= total).Uplink;
        return new Bytes(uplink, total - uplink);
    }

    private int CountUpTo(long time)
    {
        (int low, int high) = (0, packets.Length);
        while (low < high)
        {
            int middle = (low + high) / 2;
            (low, high) = packets[middle].Time <= time ? (middle + 1, high) : (low, middle);
        }

        return low;
    }
}
