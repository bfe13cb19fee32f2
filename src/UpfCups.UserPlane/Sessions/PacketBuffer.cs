using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Sessions;

/// <summary>A queue of buffered packets, linked through the slab.</summary>
internal struct HeldPackets
{
    public uint First;
    public uint Last;
    public int Count;
}

/// <summary>Holds packets for FARs that buffer, within a bound for each session and one for all of a worker.</summary>
/// <param name="discarded">Is told how many packets were dropped from a buffer.</param>
internal sealed class PacketBuffer(int packetsPerSession, long mostOctets, Action<int> discarded) : IDisposable
{
    private static readonly int HeaderSize = Unsafe.SizeOf<Header>();

    private readonly Slab slab = new();
    private long octets;

    /// <param name="packet">With its outer headers.</param>
    public bool TryHold(Session session, int? suggestedPackets, in UserPacket user, ReadOnlySpan<byte> packet)
    {
        ref HeldPackets held = ref session.Held;
        int size = HeaderSize + packet.Length;
        if (held.Count >= Math.Min(suggestedPackets ?? int.MaxValue, packetsPerSession) || octets + size > mostOctets)
            return false;

        uint block = slab.Allocate(size);
        slab.At<Header>(block) = new Header { User = user };
        packet.CopyTo(slab.Bytes(block, size)[HeaderSize..]);
        (held.Count++ == 0 ? ref held.First : ref slab.At<Header>(held.Last).Next) = block;
        held.Last = block;
        octets += size;
        return true;
    }

    /// <summary>
    /// Moves the oldest packet, with its outer headers, into <paramref name="destination"/>, or drops it if that is empty.
    /// </summary>
    public UserPacket Dequeue(ref HeldPackets held, Span<byte> destination)
    {
        Header header = slab.At<Header>(held.First);
        int size = HeaderSize + header.User.OuterSize + header.User.Ip.Length;
        slab.Bytes(held.First, size)[HeaderSize..].TryCopyTo(destination);
        slab.Free(held.First, size);
        (held.First, held.Count) = (header.Next, held.Count - 1);
        octets -= size;
        return header.User;
    }

    public void Discard(SessionState state, long now)
    {
        Session session = state.Session;
        discarded(session.Held.Count);
        while (session.Held.Count > 0)
        {
            if (Dequeue(ref session.Held, []) is { IsMarked: true } marked)
                state.Refund(marked, now);
        }
    }

    /// <summary>The signature set of each held packet's flow.</summary>
    public IEnumerable<int> SignatureSetsOf(Session session)
    {
        for ((uint block, int left) = (session.Held.First, session.Held.Count); left > 0; left--, block =
            slab.At<Header>(block).Next)
        {
            yield return slab.At<Header>(block).User.Applications;
        }
    }

    public void Dispose() => slab.Dispose();

    private struct Header
    {
        public UserPacket User;
        public uint Next;
    }
}
