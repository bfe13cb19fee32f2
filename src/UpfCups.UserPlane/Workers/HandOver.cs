using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Workers;

/// <summary>One worker's rings to and from each of the others.</summary>
internal sealed class HandOver : Spaced
{
    private readonly IReadOnlyList<IWorkerHost> hosts;
    private readonly PacketRing?[] outgoing;
    private readonly PacketRing[] incoming;
    private PacketRing? reading;
    private int turn;
    private bool hasWritten;

    private HandOver(IReadOnlyList<IWorkerHost> hosts, PacketRing?[] outgoing, PacketRing[] incoming) =>
        (this.hosts, this.outgoing, this.incoming) = (hosts, outgoing, incoming);

    public bool HasOthers => incoming.Length > 0;

    public bool HasRoom => Array.TrueForAll(outgoing, static ring => ring?.HasRoom != false);

    public bool HasPackets => Array.Exists(incoming, static ring => ring.HasPackets);

    public static HandOver[] Join(IReadOnlyList<IWorkerHost> hosts)
    {
        PacketRing?[][] rings =
            [.. hosts.Select((_, from) => hosts.Select((_, to) => from == to ? null : new PacketRing()).ToArray())];
        return [.. rings.Select((own, number) =>
            new HandOver(hosts, own, [.. rings.Select(row => row[number]).OfType<PacketRing>()]))];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryGive(int worker, ReadOnlySpan<byte> bytes, in Packet packet, in UserPacket user)
    {
        hasWritten = true;
        return outgoing[worker]!.TryAdd(bytes, packet, user);
    }

    /// <summary>The next batch, from each worker in turn.</summary>
    public PacketBatch Take(Span<Packet> packets, scoped Span<UserPacket> parsed)
    {
        for (int tried = 0; tried < incoming.Length; tried++)
        {
            PacketRing ring = incoming[turn = turn + 1 < incoming.Length ? turn + 1 : 0];
            if (ring.HasPackets)
                return new PacketBatch((reading = ring).Memory, packets[..ring.Take(packets, parsed)]);
        }

        return default;
    }

    /// <summary>Call once the batch has left. Publishes the packets handed over, and frees the ring space just read.</summary>
    public void Confirm()
    {
        reading?.Free();
        for (int worker = 0; hasWritten && worker < outgoing.Length; worker++)
        {
            if (outgoing[worker]?.Publish() == true)
                hosts[worker].Wake();
        }

        (reading, hasWritten) = (null, false);
    }
}
