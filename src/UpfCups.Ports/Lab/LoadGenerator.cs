using System.Diagnostics;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Xdp;

namespace UpfCups.Ports.Lab;

/// <summary>Sends a list of IP packets round and round into one side of a rig, from an AF_XDP socket.</summary>
public sealed class LoadGenerator : IDisposable
{
    private const int FrameSize = 4096, UnusedRingSize = 64;

    private static readonly TimeSpan s_longestSend = TimeSpan.FromSeconds(30);

    private readonly NetworkNamespace _lab;
    private readonly Resources _resources;
    private readonly byte[][] _frames;
    private readonly FramePool _pool;
    private readonly XdpSocket _socket;
    private int _next;
    private long _sent;

    private LoadGenerator(LabRig rig, Side side, IReadOnlyList<byte[]> packets, Resources resources)
    {
        (_lab, _resources) = (rig.Lab, resources);
        _frames = [.. packets.Select(packet => LabRig.Frame(side, packet))];
        ArgumentOutOfRangeException.ThrowIfGreaterThan(_frames.Max(frame => frame.Length), FrameSize, nameof(packets));
        _pool = new FramePool(XdpSocket.TransmitSize, FrameSize, resources);
        for (int attempt = 0; ; attempt++)
        {
            Resources held = resources.Add(new Resources());
            _socket = new XdpSocket(_pool, UnusedRingSize, first: null, held);
            int error = _socket.Bind(Libc.InterfaceIndex(LabRig.LabName(side)), queue: 0, copy: true);
            if (error == 0)
                break;

            // The kernel may not have freed the queue of the last generator yet.
            if (error != Errno.Busy || attempt == 100)
                throw Libc.Failure("bind the load generator's socket", error);
            held.Dispose();
            Thread.Sleep(20);
        }
    }

    /// <summary>Packets offered so far. Any thread may ask.</summary>
    public long Sent => Volatile.Read(ref _sent);

    public static LoadGenerator Open(LabRig rig, Side side, IReadOnlyList<byte[]> packets) =>
        rig.Lab.Run(() => Resources.Build(resources => new LoadGenerator(rig, side, packets, resources)));

    /// <summary>Sends so many packets as fast as it can, giving up after half a minute.</summary>
    public void Send(int count, int? core = null) => _lab.Run(() => Run(count, s_longestSend), core);

    /// <summary>Sends as fast as it can for the duration. Wait for the task before disposing.</summary>
    public Task Start(TimeSpan duration, int? core = null) => _lab.Start(() => Run(long.MaxValue, duration), core);

    public void Dispose() => _resources.Dispose();

    internal void Run(long count, TimeSpan duration)
    {
        long start = Stopwatch.GetTimestamp();
        while ((count > 0 || _socket.HasUnsent) && Stopwatch.GetElapsedTime(start) < duration)
            count -= SendBatch((int)Math.Min(count, Math.Min(_socket.Room, PacketBatch.Capacity)));
    }

    private int SendBatch(int count)
    {
        for (int i = 0; i < count; i++)
        {
            byte[] frame = _frames[_next];
            _next = _next + 1 < _frames.Length ? _next + 1 : 0;
            int offset = _pool.Take();
            frame.CopyTo(_pool.Memory[offset..]);
            _socket.Queue(offset, frame.Length);
        }

        _socket.Flush();
        Volatile.Write(ref _sent, _sent + count);
        return count;
    }
}
