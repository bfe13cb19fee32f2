using System.Runtime.CompilerServices;
using UpfCups.Packets;

namespace UpfCups.Ports.Routing;

/// <summary>What is known of a hop's neighbour.</summary>
internal enum Reach : byte
{
    /// <summary>Its address is known, or the hop needs none.</summary>
    Ready,
    Unresolved,

    /// <summary>The kernel has asked for it in vain.</summary>
    Failed,

    /// <summary>The hop stands for several paths, of which the packet's flow chooses one.</summary>
    Spread,
}

/// <summary>Where a packet goes next.</summary>
internal struct Hop
{
    public const int Kernel = -1;

    /// <summary>The neighbour's MAC address, then ours.</summary>
    public InlineArray12<byte> Addresses;

    /// <summary>A packet shorter than this may take the hop with no further check. Zero while no packet may.</summary>
    public int Bound;

    /// <summary>Zero where nothing can be sent.</summary>
    public int Mtu;

    /// <summary>The MTU behind an S-TAG and a C-TAG. Zero unless the port can write the frame, as any tag requires.</summary>
    public int StackedMtu;

    /// <summary>The position of the link among the port's own, or <see cref="Kernel"/>.</summary>
    public int Egress;

    public int Link;

    public Reach Reach;

    /// <summary>The hop serves a data network, and not the tunnels.</summary>
    public bool IsPlain;

    /// <summary>The kernel's own lookup might choose otherwise, so it must be told the link and the gateway.</summary>
    public bool IsSteered;

    /// <inheritdoc cref="Link.PassesRuns"/>
    public bool PassesRuns;

    /// <inheritdoc cref="Link.IsShaped"/>
    public bool IsShaped;

    /// <summary>The route has no gateway: each destination is its own neighbour.</summary>
    public bool IsOnLink;

    /// <summary>Since this was last cleared, the port has sent by the hop past the kernel, or refused it to a packet.</summary>
    public bool Used;

    /// <summary><see cref="QueueDrops"/> knows of its link.</summary>
    public bool IsWatched;

    public NetAddress? Gateway;

    /// <summary>Ethernet has room for one C-TAG beyond its MTU. Zero if no such frame can be sent.</summary>
    public readonly int MtuWith(int tags) => tags == 0 || (tags == 1 && StackedMtu > 0) ? Mtu : StackedMtu;

    public void Become(Reach reach) => (Reach, Bound) = (reach, reach == Reach.Failed || Mtu == 0 ? 0 : Mtu + 1);

    /// <summary>Writes the link header for the IP packet that follows it in <paramref name="frame"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void WriteHeader(Span<byte> frame, VlanTags tags)
    {
        if (tags.Count == 0)
            Ethernet.WriteHeader(frame, Addresses);
        else
            Ethernet.WriteHeader(frame, Addresses, tags);
        Used = true;
    }
}
