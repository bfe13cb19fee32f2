using System.Runtime.InteropServices;
using UpfCups.UserPlane.Packing;

namespace UpfCups.UserPlane.Usage;

/// <summary>The flows that an event URR has counted. An event is a flow that is not among them.</summary>
internal sealed class KnownFlows
{
    public const int Capacity = 4096;

    /// <summary>As long as RFC 4787 asks a NAT to remember a flow.</summary>
    public const long IdleTimeout = 300 * Nanos.Second;

    private readonly Dictionary<Flow, long> lastSeen = [];

    /// <summary>Notes a packet, and says whether it begins a flow.</summary>
    public bool Begins(in Flow flow, long now)
    {
        if (lastSeen.Count == Capacity && !lastSeen.ContainsKey(flow))
            ForgetOlderHalf();
        ref long last = ref CollectionsMarshal.GetValueRefOrAddDefault(lastSeen, flow, out bool known);
        bool begins = !known || now - last >= IdleTimeout;
        last = now;
        return begins;
    }

    public void Code(Coder c)
    {
        foreach ((Flow flow, long last) in c.Array([.. lastSeen], default,
            static (Coder c, KeyValuePair<Flow, long> it) => new(it.Key.Code(c), c.Instant(it.Value))))
        {
            lastSeen[flow] = last;
        }
    }

    private void ForgetOlderHalf()
    {
        Span<long> times = stackalloc long[Capacity];
        int count = 0;
        foreach (long time in lastSeen.Values)
            times[count++] = time;
        times.Sort();
        foreach ((Flow flow, long time) in lastSeen)
        {
            if (time <= times[Capacity / 2] && lastSeen.Count > Capacity / 2)
                lastSeen.Remove(flow);
        }
    }
}
