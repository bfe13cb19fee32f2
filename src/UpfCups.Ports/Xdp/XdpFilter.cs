using System.Runtime.Intrinsics;
using UpfCups.Packets;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;
using static UpfCups.Ports.Linux.BpfAssembler;
using static UpfCups.Ports.Linux.Condition;
using static UpfCups.Ports.Linux.Register;

namespace UpfCups.Ports.Xdp;

/// <summary>The XDP program: it takes GTP-U and the plain packets of its side, and leaves all else to the kernel.</summary>
/// <param name="Gtpu">The addresses that serve GTP-U.</param>
/// <param name="Exempt">The host's own addresses.</param>
internal sealed record XdpFilter(Prefix[] Gtpu, PlainSide Side, Prefix[] Exempt)
{
    private const Register Context = R6, Frame = R2, FrameEnd = R3, Value = R4;
    private const short DataField = 0, DataEndField = 4, QueueField = 16; // struct xdp_md
    private const short Ip = Ethernet.HeaderSize;
    private const int XdpPass = 2, MostTags = 8;

    /// <summary>On a core interface: further destinations to take, and the host's addresses, which it must leave.</summary>
    public (PrefixMap Destinations, PrefixMap Host)? Maps { get; init; }

    public bool IsMultiBuffer { get; init; }

    public bool IgnoresPriorityTags { get; init; }

    /// <summary>Loads the smallest program that reads a frame, to test the verifier. Nothing is attached.</summary>
    /// <exception cref="PortException">The kernel refuses it.</exception>
    public static void TryVerifier()
    {
        BpfAssembler code = new();
        code.Move(Context, R1);
        FindFrame(code);
        code.Label("pass");
        code.Return(XdpPass);
        Bpf.Load(Bpf.XdpProgram, code).Dispose();
    }

    public Descriptor Load(Descriptor sockets)
    {
        BpfAssembler code = new();
        code.Move(Context, R1);
        FindFrame(code);

        // Broadcast and multicast frames are the kernel's, however wide a pool is.
        code.Load(Width.Byte, Value, Frame, 0);
        code.JumpIf(Value, AnyBitOf, 1, "pass");
        code.Load(Width.Half, Value, Frame, 12);
        if (Side.TakesTags)
            SkipTags(code);
        else if (IgnoresPriorityTags)
            RemovePriorityTag(code);
        code.JumpIf(Value, Equal, OnWire(Ethernet.IPv6), "ipv6");
        code.JumpIf(Value, NotEqual, OnWire(Ethernet.IPv4), "pass");

        // GTP-U in fragments, or behind options or extension headers, reaches us through the kernel's UDP socket.
        code.Load(Width.Byte, Value, Frame, Ip);
        code.JumpIf(Value, NotEqual, 0x45, "ipv4 pools");
        code.Load(Width.Half, Value, Frame, Ip + 6);
        code.JumpIf(Value, AnyBitOf, OnWire(0x3FFF), "ipv4 pools");
        TakeGtpu(code, isV4: true, "ipv4 pools");
        code.Label("ipv4 pools");
        TakePools(code, isV4: true);
        code.Jump(Maps is null ? "pass" : "look up");

        code.Label("ipv6");
        code.JumpIfShorter(Frame, FrameEnd, Ip + IpHeader.V6Size, "pass");
        TakeGtpu(code, isV4: false, "ipv6 pools");
        code.Label("ipv6 pools");
        PassSolicitations(code);
        TakePools(code, isV4: false);

        // Only what the pools miss pays for a lookup.
        if (Maps is var (destinations, host))
        {
            code.Label("look up");
            destinations.EmitLookup(code);
            code.JumpIfNull(R0, "pass");
            host.EmitLookup(code);
            code.JumpIfNull(R0, "take");
        }

        code.Label("pass");
        code.Return(XdpPass);

        // The verifier refuses code that nothing jumps to.
        if (Gtpu.Length > 0 || !Side.IsEmpty || Maps is not null)
        {
            code.Label("take");
            code.Load(Width.Word, R2, Context, QueueField);
            code.LoadMap(R1, sockets);
            code.Move(R3, XdpPass); // The verdict for a queue that has no socket.
            code.Call(Helper.RedirectMap);
            code.Exit();
        }

        return Bpf.Load(Bpf.XdpProgram, code, IsMultiBuffer ? Bpf.MultiBuffer : 0);
    }

    private static void FindFrame(BpfAssembler code)
    {
        code.Load(Width.Word, Frame, Context, DataField);
        code.Load(Width.Word, FrameEnd, Context, DataEndField);
        code.JumpIfShorter(Frame, FrameEnd, Ip + IpHeader.V4Size, "pass");
    }

    /// <summary>A tag of VID 0 gives only a priority. Its frame belongs to the untagged network, as in the kernel.</summary>
    private static void RemovePriorityTag(BpfAssembler code)
    {
        code.JumpIf(Value, NotEqual, OnWire(Ethernet.CTag), "untagged");
        code.Load(Width.Half, Value, Frame, 14);
        code.JumpIf(Value, AnyBitOf, OnWire(0xFFF), "pass");
        for (short at = 8; at >= 0; at -= 4)
        {
            code.Load(Width.Word, Value, Frame, at);
            code.Store(Width.Word, Frame, (short)(at + VlanTags.TagSize), Value);
        }

        code.Move(R1, Context);
        code.Move(R2, VlanTags.TagSize);
        code.Call(Helper.AdjustHead);
        FindFrame(code);
        code.Load(Width.Half, Value, Frame, 12);
        code.Label("untagged");
    }

    /// <summary>Moves the frame's start on by each tag, so that the type and the packet lie where they do without tags.</summary>
    private static void SkipTags(BpfAssembler code)
    {
        for (int tag = 0; tag < MostTags; tag++)
        {
            code.JumpIf(Value, Equal, OnWire(Ethernet.CTag), $"tag {tag}");
            code.JumpIf(Value, NotEqual, OnWire(Ethernet.STag), "untagged");
            code.Label($"tag {tag}");
            code.Add(Frame, VlanTags.TagSize);
            code.JumpIfShorter(Frame, FrameEnd, Ip + IpHeader.V4Size, "pass");
            code.Load(Width.Half, Value, Frame, 12);
        }

        code.Label("untagged");
    }

    /// <summary>
    /// A neighbour checks that a UE is still there by a solicitation to the UE's own address. The host answers it.
    /// </summary>
    private static void PassSolicitations(BpfAssembler code)
    {
        const int Solicitation = 135;
        code.Load(Width.Byte, Value, Frame, Ip + 6);
        code.JumpIf(Value, NotEqual, IpProtocol.IcmpV6, "no solicitation");
        code.JumpIfShorter(Frame, FrameEnd, Ip + IpHeader.V6Size + 1, "no solicitation");
        code.Load(Width.Byte, Value, Frame, Ip + IpHeader.V6Size);
        code.JumpIf(Value, Equal, Solicitation, "pass");
        code.Label("no solicitation");
    }

    private void TakeGtpu(BpfAssembler code, bool isV4, string otherwise)
    {
        int udp = Ip + (isV4 ? IpHeader.V4Size : IpHeader.V6Size);
        code.Load(Width.Byte, Value, Frame, (short)(Ip + (isV4 ? 9 : 6)));
        code.JumpIf(Value, NotEqual, IpProtocol.Udp, otherwise);
        code.JumpIfShorter(Frame, FrameEnd, udp + Udp.HeaderSize, otherwise);
        code.Load(Width.Half, Value, Frame, (short)(udp + 2));
        code.JumpIf(Value, NotEqual, OnWire(GtpuSockets.Port), otherwise);
        JumpIfIn(code, Gtpu, isV4, "take");
    }

    private void TakePools(BpfAssembler code, bool isV4)
    {
        JumpIfIn(code, Exempt, isV4, "pass");
        JumpIfIn(code, Side.Destinations, isV4, "take");
        JumpIfIn(code, Side.Sources, isV4, "take", bySource: true);
        if (Maps is not null)
            PrefixMap.EmitKey(code, Frame, Ip + (isV4 ? 16 : 24), isV4);
    }

    private static void JumpIfIn(BpfAssembler code, Prefix[] prefixes, bool isV4, string target, bool bySource = false)
    {
        int field = Ip + (isV4 ? (bySource ? 12 : 16) : (bySource ? 8 : 24));
        foreach ((NetAddress address, int length) in prefixes.Where(prefix => prefix.Address.IsV4 == isV4))
        {
            Vector128<int> mask = address.Mask(length).AsInt32();
            Vector128<int> wanted = address.Bits.AsInt32() & mask;
            string next = code.NewLabel();

            // An IPv4 address is the last of the four words.
            for (int word = isV4 ? 3 : 0; word < 4; word++)
            {
                code.Load(Width.Word, Value, Frame, (short)(field + (isV4 ? 0 : 4 * word)));
                code.And(Value, mask[word]);
                if (word < 3 && mask[word + 1] != 0)
                {
                    code.JumpIf(Value, NotEqual, wanted[word], next);
                    continue;
                }

                code.JumpIf(Value, Equal, wanted[word], target);
                break;
            }

            code.Label(next);
        }
    }
}
