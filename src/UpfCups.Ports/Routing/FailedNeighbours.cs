using System.Runtime.InteropServices;

namespace UpfCups.Ports.Routing;

/// <summary>
/// The neighbours that do not answer ARP or solicitations. The kernel's entry leaves the failed state with each new probe, and
/// may be collected, so the failure is remembered here for as long as the probes keep failing.
/// </summary>
internal sealed class FailedNeighbours
{
    private const int Capacity = 4096;

    // A round of probes takes the kernel three seconds. A failure that two rounds have not renewed expires.
    private const int FailureMs = 8000;

    // A neighbour that no packet has wanted for this long is probed no more.
    private const int InterestMs = 30_000;

    // 'ip neighbour flush' marks an entry as failed just before it deletes it.
    private const int FlushMs = 100;

    private readonly Dictionary<NeighbourKey, Entry> entries = [];

    public int Count => entries.Count;

    public IEnumerable<NeighbourKey> All => entries.Keys;

    /// <summary>The failed neighbours that stop the port's packets, and not only the host's.</summary>
    public IEnumerable<NeighbourKey> Wanted => entries.Where(entry => entry.Value.WantedUntil != 0).Select(entry => entry.Key);

    /// <summary><see cref="Wanted"/> has changed. Its reader clears this.</summary>
    public bool HasNews { get; set; }

    /// <summary>Takes a kernel notification, and returns the neighbour as the hops should see it.</summary>
    public Neighbour Notice(Neighbour neighbour, bool isDeleted, long now)
    {
        NeighbourKey key = neighbour.Key;
        bool isKnown = entries.TryGetValue(key, out Entry entry);
        if (isDeleted ? isKnown && now - entry.Since < FlushMs : neighbour.Mac is not null)
            Forget(key);
        else if (!isDeleted && neighbour.HasFailed && (isKnown || entries.Count < Capacity))
            entries[key] = new Entry(isKnown ? entry.Since : now, now + FailureMs, entry.WantedUntil);
        return (isDeleted ? new Neighbour(key, null) : neighbour) with { HasFailed = entries.ContainsKey(key) };
    }

    /// <summary>A packet has waited for the neighbour, or was refused.</summary>
    public void Want(NeighbourKey key, long now)
    {
        if (!entries.ContainsKey(key))
            return;
        ref Entry entry = ref CollectionsMarshal.GetValueRefOrNullRef(entries, key);
        HasNews |= entry.WantedUntil == 0;
        entry = entry with { WantedUntil = now + InterestMs };
    }

    public void Forget(NeighbourKey key) => HasNews |= entries.Remove(key, out Entry entry) && entry.WantedUntil != 0;

    /// <summary>Call once a second: probes the wanted neighbours, and lets the other failures expire.</summary>
    public void Tend(HopTable hops, Action<NeighbourKey> probe, long now)
    {
        foreach (NeighbourKey key in entries.Keys)
        {
            // A dead gateway may turn all traffic away from this host, and is still needed.
            if (hops.TakeUsed(key) || hops.IsGateway(key))
                Want(key, now);
            if (now >= entries[key].Until)
            {
                Forget(key);
                hops.Update(new Neighbour(key, null));
            }
            else if (now < entries[key].WantedUntil)
            {
                probe(key);
            }
        }
    }

    private readonly record struct Entry(long Since, long Until, long WantedUntil);
}
