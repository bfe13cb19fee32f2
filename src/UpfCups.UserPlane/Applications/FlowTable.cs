using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Applications;

/// <summary>What is still to be read of a flow.</summary>
internal enum FlowPhase : byte
{
    Settled,

    /// <summary>The UE has sent no payload yet.</summary>
    Opening,

    /// <summary>A ClientHello or a request has begun, and its name has not come.</summary>
    Assembling,

    /// <summary>Each request names its own host and URL.</summary>
    Http,

    /// <summary>The UE has sent a DNS query, so the answers are learnt.</summary>
    Dns,
}

/// <summary>A flow, or an address learnt from DNS. Four fit a cache line.</summary>
internal struct FlowSlot
{
    private const int StaleBit = 8, SetShift = 4;

    /// <summary>A keyed hash of the flow or address; never zero.</summary>
    public ulong Tag;

    /// <summary>In seconds.</summary>
    public uint LastSeen;

    private int bits;

    public int SignatureSet { readonly get => bits >> SetShift; set => bits = (bits & 15) | (value << SetShift); }

    public FlowPhase Phase { readonly get => (FlowPhase)(bits & 7); set => bits = (bits & ~7) | (int)value; }

    /// <summary>The flow descriptions have changed since the flow was matched.</summary>
    public bool IsStale { readonly get => (bits & StaleBit) != 0; set => bits = value ? bits | StaleBit : bits & ~StaleBit; }

    public readonly bool IsSettled => (bits & 15) == 0;
}

/// <summary>What is known of a flow's uplink stream.</summary>
internal enum StreamKind : byte
{
    Unseen,
    Started,
    Http,
}

/// <summary>What the lookup of a settled flow does not need.</summary>
internal struct FlowDetail
{
    /// <summary>The sequence number at which the latest name begins. For an address: when it is forgotten, in seconds.</summary>
    public uint Start;

    /// <summary>The sequence number after the SYN, by which a retransmitted SYN is recognised.</summary>
    public uint Origin;

    public ushort Assembly;
    public StreamKind Stream;
    public byte PacketsRead;
}

/// <summary>A flow table of fixed size. A new flow that finds its few slots taken evicts the least valuable flow.</summary>
/// <param name="secret">Keys the hash, so that no sender can force a collision with another's flow.</param>
internal sealed class FlowTable(int maxFlows, ulong secret)
{
    private const int Places = 16;
    private const int SlotsPerLine = 4;

    /// <summary>A flow with an application is evicted last, until it has been silent this many seconds.</summary>
    private const uint Preference = 300;

    // Twice the room, so that all slots open to a flow are seldom taken.
    private readonly int shift = 64 - BitOperations.Log2(SizeFor(maxFlows));
    private readonly FlowSlot[] slots = HugePages.NewArray<FlowSlot>((int)SizeFor(maxFlows) + Places);
    private readonly FlowDetail[] details = new FlowDetail[SizeFor(maxFlows) + Places];
    private readonly ulong first = Mix(secret, 0x9E3779B97F4A7C15) ^ 0x2D358DCCAA6C78A5;
    private readonly ulong second = Mix(secret, 0xD1B54A32D192ED03) ^ 0x8BB84B93962EACC9;

    public Span<FlowSlot> Slots => slots;

    public ref FlowSlot this[int place] => ref slots[place];

    public ref FlowDetail DetailOf(int place) => ref details[place];

    /// <summary>A flow's tag, which is the same in both directions.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ulong TagOf(in UserPacket packet, bool uplink, int session)
    {
        uint ports = (packet.Fields & UserPacket.HasPorts) == 0 ? 0 : ((uint)packet.SourcePort << 16) | packet.DestinationPort;
        ulong rest = ((ulong)(((uint)session << 8) | (byte)packet.Fields) << 32) | (uplink ? uint.RotateLeft(ports, 16) : ports);
        ref readonly NetAddress remote = ref uplink ? ref packet.Ip.Destination : ref packet.Ip.Source;
        return TagOf(remote, in uplink ? ref packet.Ip.Source : ref packet.Ip.Destination, rest);
    }

    /// <summary>The tag of a session's DNS answer. No flow has it: none has a zero UE address with protocol 255.</summary>
    public ulong TagOf(in NetAddress remote, int session, uint answer) =>
        TagOf(remote, default, ((ulong)(((uint)session << 8) | 0xFF) << 32) | answer);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Prefetch(ulong tag) => Slab.Prefetch(ref slots[Home(tag)]);

    /// <summary>Searches only the prefetched cache line, which nearly always suffices. The caller checks the tag.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref FlowSlot FindNear(ulong tag)
    {
        ref FlowSlot slot = ref slots[Home(tag)];
        for (int i = 1; slot.Tag != tag && i < SlotsPerLine; i++)
            slot = ref Unsafe.Add(ref slot, 1);
        return ref slot;
    }

    /// <summary>The index of a tag's slot, or -1.</summary>
    public int Find(ulong tag)
    {
        FlowSlot[] all = slots;
        for (int place = Home(tag), end = place + Places; place < end && all[place].Tag != 0; place++)
        {
            if (all[place].Tag == tag)
                return place;
        }

        return -1;
    }

    /// <summary>Resets a tag's slot, and returns its index. A new tag takes a free slot, or evicts a flow.</summary>
    public int Claim(ulong tag, uint now)
    {
        int place = Find(tag);
        long least = place < 0 ? long.MaxValue : -1;
        for (int other = Home(tag); other < Home(tag) + Places && least >= 0; other++)
        {
            ref FlowSlot rival = ref slots[other];
            long worth = rival.Tag == 0 ? -1 : (long)rival.LastSeen + (rival.SignatureSet == 0 ? 0 : Preference);
            if (worth < least)
                (place, least) = (other, worth);
        }

        (slots[place], details[place]) = (new FlowSlot { Tag = tag, LastSeen = now }, default);
        return place;
    }

    private static uint SizeFor(int maxFlows) => BitOperations.RoundUpToPowerOf2((uint)Math.Max(Places, 2 * maxFlows));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ulong Mix(ulong left, ulong right)
    {
        // Math.BigMul returns one half through memory, which is slower.
        ulong high = Bmi2.X64.IsSupported ? Bmi2.X64.MultiplyNoFlags(left, right) : Math.BigMul(left, right, out _);
        return high ^ (left * right);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ulong TagOf(in NetAddress remote, in NetAddress ue, ulong rest)
    {
        ref ulong far = ref Unsafe.As<NetAddress, ulong>(ref Unsafe.AsRef(in remote));
        ref ulong near = ref Unsafe.As<NetAddress, ulong>(ref Unsafe.AsRef(in ue));
        return Mix(Mix(far ^ first, Unsafe.Add(ref far, 1) ^ second) ^ rest, Mix(near ^ second, Unsafe.Add(ref near, 1) ^ first))
            | 1;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int Home(ulong tag) => (int)(tag >> shift) & -SlotsPerLine;
}
