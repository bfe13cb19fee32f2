using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.UserPlane.Detection;

/// <summary>What the parse stage learns of a user packet: all that a PDR can match on.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct UserPacket
{
    // Where each field lies in Fields.
    public const int TrafficClassShift = 8;
    public const int QfiShift = 16;
    public const int FlowLabelShift = 32;
    public const ulong HasQfi = 1 << 24;
    public const ulong HasPorts = 1 << 25;
    public const ulong HasSpi = 1 << 26;
    public const ulong IsV6 = 1 << 27;

    public IpHeader Ip;

    /// <summary>Protocol, traffic class, QFI, flow label and flags, so that one masked compare tests them all.</summary>
    public ulong Fields;

    /// <summary>A packet has ports or an SPI, never both, so an SPI's two halves lie here too.</summary>
    public ushort SourcePort;
    public ushort DestinationPort;

    /// <summary>The <see cref="Detection.Place"/> of its session's entry, or zero.</summary>
    public uint Place;

    public ulong Key;

    /// <summary>The size of the received IP, UDP and GTP-U headers. They stay in front, also in a buffer or ring.</summary>
    public ushort OuterSize;

    /// <summary>The size of the GTP-U header alone, with its extension headers.</summary>
    public ushort GtpuSize;

    public PduSessionContainer Container;
    public KeySpace Space;

    /// <summary>A DSCP, a VLAN ID or a charging key, as <see cref="MarkState"/> says.</summary>
    public uint Mark;

    /// <summary>The VLAN tags of the received frame.</summary>
    public VlanTags Tags;

    /// <summary>The number of the set of signatures that its flow has matched. Zero is no application.</summary>
    public int Applications;

    public MarkState MarkState;

    public PacketExtras Extras;

    public readonly bool IsMarked => MarkState == MarkState.Charged;

    /// <summary>The headers of the tunnel that it came in. Empty if it came plain.</summary>
    public readonly ReadOnlySpan<byte> OuterHeaders(ReadOnlySpan<byte> memory, in Packet packet) =>
        memory.Slice(packet.Offset - OuterSize, OuterSize);

    /// <summary>Fills in the match fields, once <see cref="Ip"/> and <see cref="Container"/> are read.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void ReadFields(ReadOnlySpan<byte> packet)
    {
        ulong fields = Ip.Protocol | ((ulong)Ip.TrafficClass << TrafficClassShift) | ((ulong)Container.Qfi << QfiShift)
            | ((ulong)Ip.FlowLabel << FlowLabelShift) | (Container.IsPresent ? HasQfi : 0) | (Ip.IsV6 ? IsV6 : 0);
        uint transport = 0;
        int at = Ip.PayloadOffset + (Ip.Protocol == IpProtocol.Ah ? 4 : 0);
        ulong has = IpProtocol.HasPorts(Ip.Protocol) ? HasPorts : Ip.Protocol is IpProtocol.Esp or IpProtocol.Ah ? HasSpi : 0;
        if (has != 0 && Ip.Fragment != FragmentKind.Later && at + 4 <= Ip.Length)
        {
            transport = ReadUInt32BigEndian(packet[at..]);
            fields |= has;
        }

        Fields = fields;
        SourcePort = (ushort)(transport >> 16);
        DestinationPort = (ushort)transport;
    }
}

/// <summary>What takes a packet off the usual path. The first three flags concern its GTP-U header.</summary>
[Flags]
internal enum PacketExtras : byte
{
    None = 0,

    /// <summary>A sequence number, an N-PDU Number or an extension header that a relay carries on.</summary>
    Relayed = 1,

    /// <summary>An unknown extension header that the end of the tunnel must understand.</summary>
    UnknownToEndpoint = 2,

    /// <summary>An unknown extension header that even a relay must understand.</summary>
    UnknownToAll = 4,

    // The TTL ends here. This flag and the later ones keep a router from forwarding the packet.
    LastHop = 8,
    BadIpHeader = 16,

    /// <summary>Its source address means nothing beyond its own link.</summary>
    LocalSource = 32,
}

internal enum MarkState : byte
{
    None,

    /// <summary>A DSCP or VLAN ID, which the session's map may have.</summary>
    Unmapped,

    /// <summary>The key to which the other charging point has charged the packet.</summary>
    Charged,
}
