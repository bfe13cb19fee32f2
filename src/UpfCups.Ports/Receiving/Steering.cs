using UpfCups.Ports.Linux;
using static UpfCups.Ports.Linux.Register;

namespace UpfCups.Ports.Receiving;

/// <summary>
/// The rule by which the kernel chooses the worker for a plain packet, as eBPF and as a libpcap filter: the remainder of the
/// UE's IPv4 address, or of the low 32 bits of its /64 prefix. <see cref="GtpuSockets"/> steers G-PDUs by their TEID.
/// </summary>
internal static class Steering
{
    private const int V4Source = 12, V4Destination = 16, V6Source = 8 + 4, V6Destination = 24 + 4;

    /// <summary>A TUN device's steering program. It takes the remainder itself, as the kernel keeps only 16 bits.</summary>
    public static BpfAssembler ByUe(Origin origin, int workers)
    {
        (int v4, int v6) = Fields(origin);
        BpfAssembler code = new();
        code.Move(R6, R1);
        code.LoadFromPacket(Width.Byte, 0);
        code.JumpIf(R0, Condition.Above, 0x5F, "ipv6");
        code.LoadFromPacket(Width.Word, v4);
        code.Jump("divide");
        code.Label("ipv6");
        code.LoadFromPacket(Width.Word, v6);
        code.Label("divide");
        code.Remainder(R0, workers);
        code.Exit();
        return code;
    }

    /// <summary>One worker's share, in libpcap's language.</summary>
    public static string Expression(Origin origin, int worker, int workers)
    {
        (int v4, int v6) = Fields(origin);
        return $"((ip and ip[{v4}:4] % {workers} = {worker}) or (ip6 and ip6[{v6}:4] % {workers} = {worker}))";
    }

    private static (int V4, int V6) Fields(Origin origin) =>
        origin.FromAccess ? (V4Source, V6Source) : (V4Destination, V6Destination);
}
