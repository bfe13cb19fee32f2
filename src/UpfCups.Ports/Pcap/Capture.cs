using System.Runtime.CompilerServices;
using SharpPcap;
using SharpPcap.LibPcap;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Pcap;

/// <summary>A libpcap handle on one interface, read without waiting or allocating.</summary>
internal sealed class Capture : LibPcapLiveDevice
{
    /// <summary>The kernel hands over frames in blocks: when one is full, or this old.</summary>
    public const int BlockMs = 1;

    public const string NotInstalled = "libpcap is not installed: install it (on Debian and Ubuntu, 'apt install libpcap0.8').";

    private const int LongestFrame = 256 * 1024;

    private nint header;
    private nint data;

    private Capture(PcapInterface found) : base(found)
    {
    }

    /// <summary>The packet socket behind the handle.</summary>
    public int Number => FileDescriptor;

    /// <summary>From the socket, whose count resets at each read. SharpPcap's own count stays zero on 64-bit Linux.</summary>
    public long Dropped
    {
        get
        {
            const int StatisticsOption = 6;
            using Descriptor socket = new(Number, owned: false);
            Libc.GetOption(socket, Libc.SolPacket, StatisticsOption, out InlineArray2<uint> packetsAndDrops);
            return field += packetsAndDrops[1];
        }
    }

    /// <summary>The time of the frame last read, in nanoseconds since 1970.</summary>
    public long Time => (Record.Seconds * 1_000_000_000) + Record.Nanoseconds;

    public int WireLength => Record.WireLength;

    /// <summary>Valid until the next read.</summary>
    public unsafe ReadOnlySpan<byte> Frame => new((void*)data, Record.Length);

    private unsafe ref RecordHeader Record => ref *(RecordHeader*)header;

    public static Capture Open(string name, int bufferSize, bool promiscuous, Resources resources) => Explain(name, () =>
    {
        EthernetInterfaces.IndexOf(name);
        PcapInterface found = PcapInterface.GetAllPcapInterfaces().FirstOrDefault(each => each.Name == name)
            ?? throw new PortException($"libpcap cannot capture on {name}: bring it up with 'ip link set {name} up'.");
        Capture capture = resources.Add(new Capture(found));

        // Immediate mode would set aside room for a super-packet for each frame, and so hold only a few hundred.
        capture.Open(new DeviceConfiguration
        {
            Mode = promiscuous ? DeviceModes.Promiscuous : DeviceModes.None,
            Snaplen = LongestFrame,
            BufferSize = bufferSize,
            ReadTimeout = BlockMs,
            TimestampResolution = SharpPcap.TimestampResolution.Nanosecond,
        });
        capture.NonBlockingMode = true;
        return capture;
    });

    /// <summary>Turns what SharpPcap throws into one line.</summary>
    public static T Explain<T>(string name, Func<T> work)
    {
        try
        {
            return work();
        }
        catch (Exception fault) when (fault.GetBaseException() is DllNotFoundException)
        {
            throw new PortException(NotInstalled);
        }
        catch (PcapException fault)
        {
            throw fault.Error switch
            {
                PcapError.PermissionDenied or PcapError.PromiscuousPermissionDenied =>
                    new PortException($"Not permitted to capture on {name}: run as root, or grant CAP_NET_RAW."),
                PcapError.InterfaceNotUp => new PortException($"{name} is down: bring it up with 'ip link set {name} up'."),
                _ => new PortException($"Cannot capture on {name}: {fault.Message.ReplaceLineEndings(" ")}"),
            };
        }
    }

    /// <summary>Moves to the next frame. False if none waits.</summary>
    public bool Next() => GetNextPacketPointers(ref header, ref data) switch
    {
        < 0 => throw new PortException($"The interface {Name} is gone ({LastError}): bring it back and start again."),
        int count => count > 0,
    };

    /// <summary>struct pcap_pkthdr.</summary>
    private readonly record struct RecordHeader(long Seconds, long Nanoseconds, int Length, int WireLength);
}
