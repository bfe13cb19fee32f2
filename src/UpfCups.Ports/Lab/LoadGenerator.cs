using System.Diagnostics;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Xdp;

namespace UpfCups.Ports.Lab;

/// <summary>Sends a list of IP packets in a loop into one side of a rig, from an AF_XDP socket.</summary>
public sealed class LoadGenerator : IDisposable
{
    private const int FrameSize = 4096, UnusedRingSize = 64;

    private static readonly TimeSpan LongestSend = TimeSpan.FromSeconds(30);

    private readonly NetworkNamespace lab;
    private readonly Resources resources;
    private readonly byte[][] frames;
    private readonly FramePool pool;
    private readonly XdpSocket socket;
    private int next;
    private long sent;

    private LoadGenerator(LabRig rig, Side side, IReadOnlyList<byte[]> packets, Resources resources)
    {
        (lab, this.resources) = (rig.Lab, resources);
        frames = [.. packets.Select(packet => LabRig.Frame(side, packet))];
        ArgumentOutOfRangeException.ThrowIfGreaterThan(frames.Max(frame => frame.Length), FrameSize, nameof(packets));
        pool = new FramePool(XdpSocket.TransmitSize, FrameSize, resources);
        for (int attempt = 0; ; attempt++)
        {
            Resources held = resources.Add(new Resources());
            socket = new XdpSocket(pool, UnusedRingSize, first: null, held);
            int error = socket.Bind(Libc.InterfaceIndex(LabRig.LabName(side)), queue: 0, zeroCopy: false, chains: false);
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
    public long Sent => Volatile.Read(ref sent);

    public static LoadGenerator Open(LabRig rig, Side side, IReadOnlyList<byte[]> packets) =>
        rig.Lab.Run(() => Resources.Build(resources => new LoadGenerator(rig, side, packets, resources)));

    /// <summary>Sends so many packets as fast as it can, giving up after half a minute.</summary>
    public void Send(int count, int? core = null) => lab.Run(() => Run(count, LongestSend), core);

    /// <summary>As <see cref="Send"/>, on the calling thread, for a caller that takes turns with a forwarder.</summary>
    public void SendHere(int count) => Run(count, LongestSend);

    /// <summary>Sends as fast as it can for the duration. Wait for the task before disposing.</summary>
    public Task Start(TimeSpan duration, int? core = null) => lab.Start(() => Run(long.MaxValue, duration), core);

    /// <summary>Sends at an even rate. The last eight octets of each packet become the time, for a timed sink.</summary>
    public void Pace(double perSecond, TimeSpan duration, int? core = null) =>
        lab.Run(() => PaceHere(perSecond, duration), core);

    /// <summary>As <see cref="Pace"/>, on the calling thread.</summary>
    public void PaceHere(double perSecond, TimeSpan duration)
    {
        long start = Stopwatch.GetTimestamp(), done = 0;
        for (TimeSpan passed; (passed = Stopwatch.GetElapsedTime(start)) < duration;)
        {
            // After a pause it skips what it missed: catching up would be a flood.
            long due = (long)(passed.TotalSeconds * perSecond);
            SendBatch((int)Math.Min(due - done, Math.Min(socket.Room, PacketBatch.Capacity)), Stopwatch.GetTimestamp());
            done = due;
        }
    }

    public void Dispose() => resources.Dispose();

    internal void Run(long count, TimeSpan duration)
    {
        long start = Stopwatch.GetTimestamp();
        while ((count > 0 || socket.HasUnsent) && Stopwatch.GetElapsedTime(start) < duration)
            count -= SendBatch((int)Math.Min(count, Math.Min(socket.Room, PacketBatch.Capacity)));
    }

    private int SendBatch(int count, long time = 0)
    {
        for (int i = 0; i < count; i++)
        {
            byte[] frame = frames[next];
            next = next + 1 < frames.Length ? next + 1 : 0;
            int offset = pool.Take();
            frame.CopyTo(pool.Memory[offset..]);
            if (time != 0)
                BitConverter.TryWriteBytes(pool.Memory[(offset + frame.Length - sizeof(long))..], time);
            socket.Queue(offset, frame.Length);
        }

        socket.Flush();
        Volatile.Write(ref sent, sent + count);
        return count;
    }
}
