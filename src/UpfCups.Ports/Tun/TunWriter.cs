using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Tun;

/// <summary>Writes plain packets to the TUN devices. A run of TCP segments crosses the kernel as one packet.</summary>
internal sealed class TunWriter(TunDevice[] devices, bool offloads)
{
    private readonly byte[] buffer = new byte[VirtioHeader.Size + Coalescer.Capacity];
    private Coalescer run;
    private int runNetwork;

    public long Refused { get; private set; }

    private Span<byte> Joined => buffer.AsSpan(VirtioHeader.Size);

    /// <param name="framed">A packet, after room for a virtio header.</param>
    public void Write(Span<byte> framed, int network)
    {
        Span<byte> packet = framed[VirtioHeader.Size..];
        if (run.Count > 0 && network == runNetwork && run.TryAdd(packet, Joined))
            return;
        Flush();
        runNetwork = network;
        if (!offloads || !run.TryAdd(packet, Joined))
            Write(framed, default, packets: 1);
    }

    public void Flush()
    {
        int packets = run.Count;
        if (packets == 0)
            return;
        byte kind = packets == 1 ? default : Joined[0] >> 4 == 6 ? VirtioHeader.TcpV6 : VirtioHeader.TcpV4;
        VirtioHeader header = new(VirtioHeader.NeedsChecksum, kind, (ushort)run.HeaderSize,
            (ushort)(packets == 1 ? 0 : run.SegmentSize), (ushort)run.TcpOffset, TransportChecksum.TcpField);
        Write(buffer.AsSpan(0, VirtioHeader.Size + run.Finish(Joined)), header, packets);
    }

    private void Write(Span<byte> framed, VirtioHeader header, int packets)
    {
        MemoryMarshal.Write(framed, header);
        if (Libc.Write(devices[runNetwork].Number, framed, framed.Length) < 0)
            Refused += packets;
    }
}
