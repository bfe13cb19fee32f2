using System.Buffers.Binary;
using System.Runtime.CompilerServices;

namespace UpfCups.Ports.CaptureFiles;

/// <summary>pcapng, with any number of sections and interfaces. Other blocks are skipped.</summary>
internal sealed class PcapngFormat : CaptureFormat
{
    public const uint SectionHeader = 0x0A0D0D0A;
    private const uint ByteOrderMagic = 0x1A2B3C4D;
    private const uint InterfaceDescription = 1;
    private const uint ObsoletePacket = 2;
    private const uint SimplePacket = 3;
    private const uint EnhancedPacket = 6;
    private const uint JournalEntry = 9;
    private const uint CopiedCustomBlock = 0xBAD;
    private const uint UncopiedCustomBlock = 0x40000BAD;
    private const ushort PacketFlagsOption = 2;
    private const ushort ResolutionOption = 9;
    private const ushort TimeOffsetOption = 14;
    private const int MaxInterfaces = 65536;

    private readonly List<Interface> interfaces = [];

    public override int PrefixSize => 12;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override long BlockSize(ReadOnlySpan<byte> prefix)
    {
        // A section header's type reads the same in both byte orders. Its third field gives the byte order.
        if (UInt32(prefix) == SectionHeader)
        {
            BigEndian = BinaryPrimitives.ReadUInt32BigEndian(prefix[8..]) == ByteOrderMagic;
            Check(UInt32(prefix[8..]) == ByteOrderMagic, "a section header has no byte-order mark");
        }

        uint size = UInt32(prefix[4..]);
        Check(size >= PrefixSize && size % 4 == 0, "a block has an impossible length");
        return size;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Read(ReadOnlySpan<byte> block, FrameHandler handle)
    {
        Check(UInt32(block[^4..]) == block.Length, "a block's two lengths differ");
        ReadOnlySpan<byte> body = block[8..^4];
        switch (UInt32(block))
        {
            case SectionHeader:
                interfaces.Clear();
                break;
            case InterfaceDescription:
                AddInterface(body);
                break;
            case (EnhancedPacket or ObsoletePacket) and uint type:
                Check(body.Length >= 20, "a packet block is too short");
                handle(ReadPacket(type == EnhancedPacket ? UInt32(body) : UInt16(body), body));
                break;
            case JournalEntry or CopiedCustomBlock or UncopiedCustomBlock:
                // Wireshark numbers these blocks like packets, and our frame numbers should agree with Wireshark's.
                handle(new CapturedFrame { LinkType = LinkLayer.EthernetType });
                break;
            case SimplePacket:
                Check(body.Length >= 4 && interfaces.Count > 0, "a simple packet block is too short, or has no interface");
                int size = (int)Math.Min(Math.Min(UInt32(body), interfaces[0].SnapLength), body.Length - 4);
                handle(new CapturedFrame
                {
                    LinkType = interfaces[0].LinkType,
                    WireLength = UInt32(body),
                    Bytes = body.Slice(4, size),
                });
                break;
        }
    }

    private static void Check(bool condition, string otherwise)
    {
        if (!condition)
            throw new InvalidDataException(otherwise);
    }

    private void AddInterface(ReadOnlySpan<byte> body)
    {
        Check(body.Length >= 8 && interfaces.Count < MaxInterfaces, "an interface description is too short, or one too many");
        byte resolution = Option(body[8..], ResolutionOption) is [byte given] ? given : (byte)6;
        Check(resolution is <= 19 or (>= 0x80 and < 0xC0), "an interface has an impossible time resolution");
        Int128 ticksPerSecond = 1;
        for (int i = 0; i < (resolution & 0x7F); i++)
            ticksPerSecond *= resolution < 0x80 ? 10 : 2;
        long offset = 0;
        if (Option(body[8..], TimeOffsetOption) is { Length: 8 } seconds)
            offset = BigEndian ? BinaryPrimitives.ReadInt64BigEndian(seconds) : BinaryPrimitives.ReadInt64LittleEndian(seconds);
        uint snapLength = UInt32(body[4..]) is not 0 and uint snap ? snap : uint.MaxValue;
        interfaces.Add(new Interface(UInt16(body), snapLength, ticksPerSecond, offset));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private CapturedFrame ReadPacket(uint id, ReadOnlySpan<byte> body)
    {
        uint size = UInt32(body[12..]);
        Check(id < interfaces.Count, "a packet names an interface that is not described");
        Check(size <= body.Length - 20, "a packet is longer than its block");
        Interface source = interfaces[(int)id];
        ulong ticks = ((ulong)UInt32(body[4..]) << 32) | UInt32(body[8..]);
        ReadOnlySpan<byte> flags = Option(body[(20 + Padded((int)size))..], PacketFlagsOption);
        return new CapturedFrame
        {
            Time = source.TimeOf(ticks),
            LinkType = source.LinkType,
            Interface = (int)((id << 2) | (flags.Length == 4 ? UInt32(flags) & 3 : 0)),
            WireLength = UInt32(body[16..]),
            Bytes = body.Slice(20, (int)size),
        };
    }

    private static int Padded(int size) => (size + 3) & ~3;

    /// <summary>Empty if it is absent, or if the options before it are broken.</summary>
    private ReadOnlySpan<byte> Option(ReadOnlySpan<byte> options, ushort code)
    {
        while (options.Length >= 4 && UInt16(options) != 0 && Padded(UInt16(options[2..])) <= options.Length - 4)
        {
            if (UInt16(options) == code)
                return options.Slice(4, UInt16(options[2..]));
            options = options[(4 + Padded(UInt16(options[2..])))..];
        }

        return [];
    }

    private readonly record struct Interface(int LinkType, uint SnapLength, Int128 TicksPerSecond, long OffsetSeconds)
    {
        /// <summary>Nanoseconds per tick if that is a whole number, as is usual, which spares a division. Else zero.</summary>
        private readonly uint tick = 1_000_000_000 % TicksPerSecond == 0 ? (uint)(1_000_000_000 / TicksPerSecond) : 0;

        public long TimeOf(ulong ticks) => Clamp(Math.BigMul(OffsetSeconds, 1_000_000_000)
            + (tick != 0 ? (Int128)Math.BigMul(ticks, tick) : (Int128)ticks * 1_000_000_000 / TicksPerSecond));
    }
}
