using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace UpfCups.UserPlane.Tables;

/// <summary>The outer header that a FAR creates.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct Tunnel
{
    public NetAddress Source;
    public NetAddress Destination;
    public uint Teid;
    public TunnelOptions Options;
}

/// <summary>What becomes of the PDU Session Container that a packet came with.</summary>
internal enum ReceivedContainer : byte
{
    Dropped,
    Relayed,

    /// <summary>A base station reads only the downlink form.</summary>
    RelayedAsDownlink,

    /// <summary>The container gets the QFI of the PDR's QER, and keeps its other fields.</summary>
    Relabelled,
}

/// <summary>What a tunnel's headers hold beside the addresses, the TEID and the PDR's own container.</summary>
internal record struct TunnelOptions
{
    private const int Rqi = 0x40;

    public ReceivedContainer Received;

    /// <summary>The received sequence number and extension headers are copied to the new header.</summary>
    public bool RelaysHeaders;

    /// <summary>The payload is the G-PDU as it came, with its IP and UDP headers (clause 5.3.4.2).</summary>
    public bool WrapsGPdu;

    public bool CopiesDscp;
    public byte? PagingPolicy;
    public ushort? ServiceClass;

    /// <summary>Whether <see cref="Forwarding.Rewrite"/> can write such a header.</summary>
    public readonly bool AreUsual => !WrapsGPdu && !CopiesDscp && PagingPolicy is null && ServiceClass is null;

    /// <summary>If false, a packet's received extension headers end here, and must be understood here.</summary>
    public readonly bool PassesHeadersOn => RelaysHeaders || WrapsGPdu;

    /// <summary>The container that a packet leaves with.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly PduSessionContainer ContainerFor(PduSessionContainer own, PduSessionContainer received) =>
        received.IsPresent ? Relay(own, received) : own;

    private readonly PduSessionContainer Relay(PduSessionContainer own, PduSessionContainer received) => Received switch
    {
        ReceivedContainer.Relayed => received,
        ReceivedContainer.RelayedAsDownlink => PduSessionContainer.Downlink(received.Qfi, (received.Bits & Rqi) != 0),
        ReceivedContainer.Relabelled when !own.IsUplink => new((ushort)(own.Bits | (received.Bits & Rqi))),
        _ => own,
    };
}
