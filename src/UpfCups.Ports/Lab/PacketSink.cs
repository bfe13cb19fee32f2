using System.Runtime.InteropServices;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static UpfCups.Ports.Linux.BpfAssembler;
using static UpfCups.Ports.Linux.Register;

namespace UpfCups.Ports.Lab;

/// <summary>
/// Counts and drops the UDP packets, PFCP apart, that reach the lab on one side. On veth this work falls to the sender's
/// core, so it is a few BPF instructions at the interface's ingress. ARP and neighbour discovery go on as usual.
/// </summary>
public sealed class PacketSink : IDisposable
{
    /// <summary>In microseconds. Longer delays count as this.</summary>
    public const int LongestDelay = DelayCounts.Longest;

    private readonly Resources resources;
    private readonly Descriptor counters;
    private readonly Descriptor? delays;
    private DelayCounts? taken, latest;

    private PacketSink(Side side, bool timed, Resources resources)
    {
        this.resources = resources;
        counters = resources.Add(Bpf.CreateMap(Bpf.ArrayMap, 16, 1));
        delays = timed ? resources.Add(Bpf.CreateMap(Bpf.ArrayMap, (LongestDelay + 1) * sizeof(long), 1)) : null;
        int link = Libc.InterfaceIndex(LabRig.LabName(side));
        using Descriptor classifier = Bpf.Load(Bpf.ClassifierProgram, Assemble(dataField: 76, pass: 0, drop: 2));
        int attachment = Bpf.Attach(classifier, link, Bpf.IngressHook);
        if (attachment >= 0)
        {
            resources.Add(new Descriptor(attachment));
            return;
        }

        // The ingress hook came with Linux 6.6. Generic XDP does the same, at the cost of a copy.
        using Descriptor program = Bpf.Load(Bpf.XdpProgram, Assemble(dataField: 0, pass: 2, drop: 1));
        resources.Add(Descriptor.From(Bpf.Attach(program, link, Bpf.XdpHook, Bpf.GenericMode), "attach the packet sink"));
    }

    public static PacketSink Open(LabRig rig, Side side) =>
        rig.Lab.Run(() => Resources.Build(resources => new PacketSink(side, timed: false, resources)));

    /// <summary>A sink that also records the delay of each packet from <see cref="LoadGenerator.Pace"/>.</summary>
    public static PacketSink OpenTimed(LabRig rig, Side side) =>
        rig.Lab.Run(() => Resources.Build(resources => new PacketSink(side, timed: true, resources)));

    /// <summary>The whole microseconds within which this share of a timed sink's packets came.</summary>
    public int Delay(double share) => ReadDelays(new DelayCounts()).Within(share);

    /// <summary>Adds the delays since the last call to <paramref name="sum"/>, or leaves them out if that is null.</summary>
    public void TakeDelays(DelayCounts? sum)
    {
        (long[] before, long[] now) = ((taken ??= new()).Counts, ReadDelays(latest ??= new()).Counts);
        for (int i = 0; sum is not null && i < now.Length; i++)
            sum.Counts[i] += now[i] - before[i];
        (taken, latest) = (latest, taken);
    }

    /// <summary>The totals so far. Bytes are those of the IP packets. Any thread may ask.</summary>
    public (long Packets, long Bytes) Read()
    {
        Span<byte> counters = stackalloc byte[16];
        Bpf.Read(this.counters, 0, counters);
        return (BitConverter.ToInt64(counters), BitConverter.ToInt64(counters[8..]));
    }

    public void Dispose() => resources.Dispose();

    private DelayCounts ReadDelays(DelayCounts into)
    {
        Descriptor map = delays ?? throw new InvalidOperationException("The sink is not timed.");
        Bpf.Read(map, 0, MemoryMarshal.AsBytes(into.Counts.AsSpan()));
        return into;
    }

    private BpfAssembler Assemble(short dataField, int pass, int drop)
    {
        const Register Frame = R2, FrameEnd = R3, Value = R4, Length = R5;
        const short Ip = Ethernet.HeaderSize;
        const ushort Pfcp = 8805;
        BpfAssembler code = new();
        if (delays is not null)
            code.Move(R6, R1);
        code.Load(Width.Word, Frame, R1, dataField);
        code.Load(Width.Word, FrameEnd, R1, (short)(dataField + 4));
        code.JumpIfShorter(Frame, FrameEnd, Ip + IpHeader.V4Size + 4, "pass");
        code.Move(Length, FrameEnd);
        code.Subtract(Length, Frame);
        code.Add(Length, -Ip);
        code.Load(Width.Half, Value, Frame, 12);
        code.JumpIf(Value, Condition.Equal, OnWire(Ethernet.IPv6), "ipv6");
        code.JumpIf(Value, Condition.NotEqual, OnWire(Ethernet.IPv4), "pass");
        code.Load(Width.Byte, Value, Frame, Ip + 9);
        code.Add(Frame, Ip + IpHeader.V4Size);
        code.Jump("udp");

        code.Label("ipv6");
        code.JumpIfShorter(Frame, FrameEnd, Ip + IpHeader.V6Size + 4, "pass");
        code.Load(Width.Byte, Value, Frame, Ip + 6);
        code.JumpIf(Value, Condition.Equal, IpProtocol.Fragment, "count");
        code.Add(Frame, Ip + IpHeader.V6Size);

        code.Label("udp");
        code.JumpIf(Value, Condition.NotEqual, IpProtocol.Udp, "pass");
        foreach (short port in (short[])[0, 2])
        {
            code.Load(Width.Half, Value, Frame, port);
            code.JumpIf(Value, Condition.Equal, OnWire(Pfcp), "pass");
        }

        code.Label("count");
        code.LoadMapValue(R1, counters);
        code.Move(Value, 1);
        code.AtomicAdd(R1, 0, Value);
        code.AtomicAdd(R1, 8, Length);
        if (delays is not null)
            CountDelay(code, delays, dataField);
        code.Return(drop);
        code.Label("pass");
        code.Return(pass);
        return code;
    }

    /// <summary>The kernel's clock is the one behind Stopwatch. R6 holds the context, and R5 the packet's length.</summary>
    private static void CountDelay(BpfAssembler code, Descriptor delays, short dataField)
    {
        const int LongestPacket = 4095;
        code.And(R5, LongestPacket);
        code.Load(Width.Word, R2, R6, dataField);
        code.Load(Width.Word, R3, R6, (short)(dataField + 4));
        code.Add(R2, R5);
        code.JumpIfShorter(R2, R3, Ethernet.HeaderSize, "timed");
        code.Load(Width.Double, R6, R2, Ethernet.HeaderSize - sizeof(long));
        code.Call(Helper.Nanoseconds);
        code.Subtract(R0, R6);
        code.Divide(R0, 1000);
        code.Move(R2, LongestDelay);
        code.JumpIf(R0, Condition.Above, R2, "bounded");
        code.Move(R2, R0);
        code.Label("bounded");
        code.Multiply(R2, sizeof(long));
        code.LoadMapValue(R1, delays);
        code.Add(R1, R2);
        code.Move(R2, 1);
        code.AtomicAdd(R1, 0, R2);
        code.Label("timed");
    }
}
