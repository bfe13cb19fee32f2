using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>The UMEM: the frames that all sockets share, and a stack of those that no ring and no batch holds.</summary>
internal sealed class FramePool
{
    /// <summary>The largest MTU whose packets fit one frame.</summary>
    public const int LargestMtu = LargeFrame - Overhead;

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

    /// <summary>The longest packet that one received frame holds.</summary>
    public int Mtu => FrameSize - Overhead;

    public Span<byte> Memory => Area.Bytes;

    /// <summary>Zero-copy drivers round a frame's room down, igb to whole KiB, and lose what then does not fit.</summary>
    public static int FrameSizeFor(Link link, XdpMode mode) =>
        mode == XdpMode.ZeroCopy || link.Mtu + Overhead > SmallFrame ? LargeFrame : SmallFrame;

    /// <summary>The offset of a free frame.</summary>
    public int Take() => free[--count];

    /// <summary>Undoes the last calls to <see cref="Take"/>. No frame may have been given since.</summary>
    public void TakeBack(int frames) => count += frames;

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
