using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>The UMEM: the frames that all sockets share, and a stack of those that no ring and no batch holds.</summary>
internal sealed class FramePool
{
    /// <summary>XDP_PACKET_HEADROOM: the kernel leaves this much before a received frame.</summary>
    private const int Headroom = 256;
    private const int Overhead = Headroom + Ethernet.HeaderSize + 4; // Drivers allow for a VLAN tag.
    private const int SmallFrame = 2048, LargeFrame = 4096;

    private readonly int[] free;
    private int count;

    public FramePool(int frames, int frameSize, Resources resources)
    {
        FrameSize = frameSize;
        Area = resources.Add(new Mapping(frames * frameSize));
        free = [.. Enumerable.Range(0, frames).Select(frame => frame * frameSize)];
        count = frames;
    }

    public Mapping Area { get; }

    public int FrameSize { get; }

    public Span<byte> Memory => Area.Bytes;

    public static int FrameSizeFor(Link link) => (link.Mtu + Overhead) switch
    {
        <= SmallFrame => SmallFrame,
        <= LargeFrame => LargeFrame,
        _ => throw new PortException($"The MTU of {link.Name}, {link.Mtu}, does not fit an AF_XDP frame: "
            + $"lower it with 'ip link set {link.Name} mtu {LargeFrame - Overhead}'."),
    };

    /// <summary>The offset of a free frame.</summary>
    public int Take() => free[--count];

    /// <summary>Frees the frame in which <paramref name="offset"/> lies.</summary>
    public void Give(int offset) => free[count++] = offset & -FrameSize;

    /// <summary>Another core or the device wrote the frame, so the first read of it would miss the cache.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public unsafe void Prefetch(int offset)
    {
        if (!Sse.IsSupported)
            return;
        Sse.Prefetch0((byte*)Area.Address + offset);
        Sse.Prefetch0((byte*)Area.Address + offset + 64);
    }
}
