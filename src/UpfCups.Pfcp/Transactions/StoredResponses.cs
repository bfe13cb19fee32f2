using System.Buffers.Binary;
using System.Net;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;

namespace UpfCups.Pfcp.Transactions;

/// <summary>Keeps a copy of each stored response, for <see cref="StoredResponses.Restore"/> in a later process.</summary>
public interface IResponseLog
{
    void Put(long number, ReadOnlySpan<byte> entry);

    void Delete(long number);
}

/// <summary>
/// Answers a retransmitted request from memory: running a query or deletion twice would lose usage (clause 6.4). Responses lie
/// one after another in pages outside the collector's heap, so storing one never causes a collection.
/// </summary>
public sealed unsafe class StoredResponses(int capacity = 1 << 20)
{
    public const long Retention = 30 * Nanos.Second;

    /// <summary>Past this, as past the capacity, the oldest go early.</summary>
    public const int MaxOctets = 256 << 20;

    /// <summary>It holds the longest message.</summary>
    private const int PageSize = 80 << 10;
    private const int HeaderSize = 40;
    private const int LeastChains = 256;

    private readonly List<nint> pages = [];

    /// <summary>By peer, the position before which its entries no longer count.</summary>
    private readonly Dictionary<ulong, long> forgotten = [];

    /// <summary>By key, the newest entry. Each entry names the one before it.</summary>
    private Chain* chains = NewChains(LeastChains);
    private int chainCount = LeastChains;

    // Positions only grow, and zero is never one.
    private long first = PageSize, next = PageSize, firstPage = 1;
    private int count, forgetMarks;
    private long oldestNumber;

    ~StoredResponses()
    {
        pages.ForEach(page => NativeMemory.Free((void*)page));
        NativeMemory.Free(chains);
    }

    public IResponseLog? Log { get; init; }

    /// <summary>When <see cref="Expire"/> has memory to give back. It waits a second, to do that in bulk.</summary>
    public long NextDeadline => count > 0 ? HeaderAt(first).Expiry + Nanos.Second : Nanos.Never;

    /// <summary>Begins to fetch from memory what <see cref="Find"/> will read for this request.</summary>
    public void Prefetch(IPEndPoint peer, PfcpMessage request)
    {
        if (Sse.IsSupported)
            Sse.Prefetch0(Unsafe.AsPointer(ref ChainOf(KeyOf(peer, request))));
    }

    /// <summary>The response to this very request. A restarted peer may reuse a number for another one.</summary>
    public PfcpMessage? Find(IPEndPoint peer, PfcpMessage request, long now)
    {
        ulong key = KeyOf(peer, request);
        long at = ChainOf(key).MayHave(key) ? ChainOf(key).Newest : 0;
        while (at >= first && HeaderAt(at).Key != key)
            at = HeaderAt(at).Previous;
        if (at < first || now >= HeaderAt(at).Expiry || HeaderAt(at).Peer != HashOf(peer)
            || at < forgotten.GetValueOrDefault(HashOf(peer)))
        {
            return null;
        }

        ReadOnlyMemory<byte> octets = EntryAt(at)[HeaderSize..].ToArray();
        GC.KeepAlive(this);
        return PfcpMessage.TryTake(ref octets, out PfcpMessage response) ? response : null;
    }

    public void Add(IPEndPoint peer, PfcpMessage request, PfcpMessage response, long now)
    {
        long expiry = now + request.Type switch
        {
            // A peer that restarts soon after may repeat its setup octet for octet, and that one must run.
            MessageType.AssociationSetupRequest => Retention / 3,

            // These carry usage or grants, so a repeat after an outage must not run either.
            MessageType.SessionModificationRequest or MessageType.SessionDeletionRequest => 15 * 60 * Nanos.Second,
            MessageType.SessionReportRequest => 24 * 3600 * Nanos.Second,
            _ => Retention,
        };
        long at = Append(new Header(KeyOf(peer, request), HashOf(peer), expiry, response.Octets.Length), response.Octets.Span);
        Log?.Put(oldestNumber + count - 1, EntryAt(at));
        while (count - forgetMarks > capacity || next - first > MaxOctets)
            RemoveOldest();
    }

    /// <summary>Takes over what a <see cref="Log"/> has kept, in the order of the numbers.</summary>
    public void Restore(long number, ReadOnlySpan<byte> entry)
    {
        oldestNumber = number - count;
        Append(MemoryMarshal.Read<Header>(entry), entry[HeaderSize..]);
    }

    /// <summary>Forgets what a peer was told, when it sets up its association anew.</summary>
    public void Forget(IPEndPoint peer)
    {
        // An entry with no response marks the place, so this takes the same time however many are stored.
        if (count == 0)
            return;
        long at = Append(new Header(0, HashOf(peer), Expiry: 1, Length: 0), []);
        Log?.Put(oldestNumber + count - 1, EntryAt(at));
    }

    public void Expire(long now, int limit = int.MaxValue)
    {
        for (; limit > 0 && count > 0 && HeaderAt(first).Expiry <= now; limit--)
            RemoveOldest();
    }

    private static Chain* NewChains(int count) => (Chain*)NativeMemory.AllocZeroed((nuint)count, (nuint)sizeof(Chain));

    private static ulong HashOf(IPEndPoint peer)
    {
        Span<byte> address = stackalloc byte[16];
        peer.Address.TryWriteBytes(address, out int size);
        return Digest(Digest(0, address[..size]), [(byte)(peer.Port >> 8), (byte)peer.Port]);
    }

    /// <summary>It leaves out the first octet, whose FO flag may differ when a request is bundled anew.</summary>
    private static ulong KeyOf(IPEndPoint peer, PfcpMessage request) => Digest(HashOf(peer), request.Octets.Span[1..]);

    private static ulong Digest(ulong digest, ReadOnlySpan<byte> octets)
    {
        for (; octets.Length >= sizeof(ulong); octets = octets[sizeof(ulong)..])
            digest = Mix(digest ^ BinaryPrimitives.ReadUInt64LittleEndian(octets));
        foreach (byte octet in octets)
            digest = Mix(digest ^ octet);
        return digest;

        static ulong Mix(ulong value) => (value = (value + 1) * 0x9E3779B97F4A7C15) ^ (value >> 29);
    }

    private long Append(Header header, ReadOnlySpan<byte> response)
    {
        int size = HeaderSize + response.Length;
        if ((next % PageSize) + size + HeaderSize > PageSize)
        {
            // An entry that holds nothing fills the rest of the page.
            HeaderAt(next) = new Header(0, 0, 0, PageSize - (int)(next % PageSize) - HeaderSize);
            next = After(next);
        }

        if (next / PageSize == firstPage + pages.Count)
            pages.Add((nint)NativeMemory.Alloc(PageSize));
        if (header.Length == 0)
            (forgotten[header.Peer], forgetMarks) = (next, forgetMarks + 1);

        HeaderAt(next) = header;
        response.CopyTo(EntryAt(next)[HeaderSize..]);
        Link(next);
        (next, count) = (After(next), count + 1);
        SkipFiller();
        if (count > chainCount && chainCount < capacity)
            Rechain(4 * chainCount);
        return next - size;
    }

    private void RemoveOldest()
    {
        if (HeaderAt(first) is { Length: 0 } mark)
        {
            forgetMarks--;
            if (forgotten[mark.Peer] == first)
                forgotten.Remove(mark.Peer);
        }

        first = After(first);
        count--;
        Log?.Delete(oldestNumber);
        oldestNumber++;
        SkipFiller();
        if (count == 0 && chainCount > LeastChains)
            Rechain(LeastChains);
    }

    private void SkipFiller()
    {
        if (count > 0 && HeaderAt(first).Expiry == 0)
            first = After(first);
        for (; firstPage < first / PageSize; firstPage++)
        {
            NativeMemory.Free((void*)pages[0]);
            pages.RemoveAt(0);
        }
    }

    private void Rechain(int size)
    {
        Chain* old = chains;
        chains = NewChains(size);
        chainCount = size;
        NativeMemory.Free(old);
        for (long at = first; at < next; at = After(at))
            Link(at);
    }

    private void Link(long at)
    {
        ref Header header = ref HeaderAt(at);
        ref Chain chain = ref ChainOf(header.Key);
        header.Previous = chain.Newest;
        chain = (chain.Newest < first ? default : chain).With(header.Key, at);
    }

    private ref Chain ChainOf(ulong key) => ref chains[(int)(key >> 32) & (chainCount - 1)];

    private long After(long at) => at + HeaderSize + HeaderAt(at).Length;

    private Span<byte> From(long at) =>
        new Span<byte>((void*)pages[(int)((at / PageSize) - firstPage)], PageSize)[(int)(at % PageSize)..];

    private Span<byte> EntryAt(long at) => From(at)[..(HeaderSize + HeaderAt(at).Length)];

    private ref Header HeaderAt(long at) => ref MemoryMarshal.AsRef<Header>(From(at));

    /// <summary>
    /// A position, and below it eight bits of which each key in the chain sets one. Nearly every request is new, and a clear bit
    /// shows that without reading any entry.
    /// </summary>
    private readonly struct Chain(long bits)
    {
        public long Newest => bits >>> 8;

        public bool MayHave(ulong key) => (bits & BitOf(key)) != 0;

        public Chain With(ulong key, long at) => new((at << 8) | (byte)bits | BitOf(key));

        private static long BitOf(ulong key) => 1L << (int)(key & 7);
    }

    private record struct Header(ulong Key, ulong Peer, long Expiry, int Length, long Previous = 0);
}
