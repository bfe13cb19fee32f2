using System.Runtime.InteropServices;
using System.Text;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Receiving;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Tun;

/// <summary>A TUN device. A device that the port creates is removed, with its routes, when its descriptors close.</summary>
internal sealed class TunDevice
{
    public const int LongestName = 15;
    public const string Path = "/dev/net/tun";

    private const uint SetInterface = 0x400454CA, SetOffloads = 0x400454D0, SetHeaderSize = 0x400454D8;
    private const uint SetSteering = 0x800454E0, SetFilter = 0x800454E1;
    private const int TunFlag = 1, MultiQueue = 0x100, NoPacketInfo = 0x1000, WithVirtioHeader = 0x4000;

    private readonly TunSetup setup;
    private readonly long droppedBefore;

    public TunDevice(string name, PlainSide side, int workers, bool offloads, TunSetup setup, Resources resources)
    {
        (this.setup, Origin) = (setup, side.Origin);
        if (Encoding.UTF8.GetByteCount(name) is 0 or > LongestName || name.Any(letter => letter is <= ' ' or '/' or ':' or '%'))
            throw new PortException($"'{name}' cannot name a TUN device: use 1 to 15 letters, digits or dashes.");
        int flags = TunFlag | NoPacketInfo | WithVirtioHeader;
        if (setup.Find(name) is { } found)
        {
            if (!found.IsTun)
                throw new PortException(NotTun(name));

            // The kernel would let us add a queue, and take a share of another program's packets.
            if (found.Queues > 0)
                throw InUse(name);
            EthernetInterfaces.RequireUp(found.Link);
            (WasFound, droppedBefore) = (true, found.Dropped);
            flags |= found.IsMultiQueue ? MultiQueue : 0;

            // Attaching sets the device's flags, so attaching once more puts them back.
            int before = (flags & ~(found.HasPacketInfo ? NoPacketInfo : 0)) & ~(found.HasVirtioHeader ? 0 : WithVirtioHeader);
            Descriptor spare = resources.Add(OpenFile());
            resources.OnRelease(() => Attach(spare, name, before));
        }

        // Steering would outlast a killed process on a persistent device. Without steering, a UE's packets would change queues.
        using Descriptor? steering = workers > 1 && !WasFound && !side.HidesUe ? TryLoad(Steering.ByUe(Origin, workers)) : null;
        flags |= steering is null ? 0 : MultiQueue;
        Files = [.. Enumerable.Range(0, steering is null ? 1 : workers).Select(_ => OpenQueue(name, flags, resources))];
        Descriptor file = Files[0];
        if (steering is not null && Libc.Ioctl(file.Number, SetSteering, BitConverter.GetBytes(steering.Number)) < 0)
            throw Libc.Failure($"spread {name} over the workers");
        Libc.Ioctl(file.Number, SetHeaderSize, BitConverter.GetBytes(VirtioHeader.Size));
        Link = setup.Find(name)!.Link;

        // Offloads would outlast a killed process on a persistent device, and garble what its next user reads.
        const int Checksums = 1, TcpSegments = 2 | 4 | 8, UdpSegments = 0x20 | 0x40;
        ReadsSuperPackets = offloads && !WasFound
            && (Libc.Ioctl(file.Number, SetOffloads, Checksums | TcpSegments | UdpSegments) == 0
                || Libc.Ioctl(file.Number, SetOffloads, Checksums | TcpSegments) == 0);
    }

    /// <summary>A queue for each worker, or only one.</summary>
    public Descriptor[] Files { get; }

    public Origin Origin { get; }

    public Link Link { get; private set; }

    /// <summary>The interface whose packets rules bring here, if any.</summary>
    public Link? Outer { get; set; }

    /// <summary>The device existed before, and is the operator's to configure.</summary>
    public bool WasFound { get; }

    public bool ReadsSuperPackets { get; }

    /// <summary>Packets that the kernel dropped because the device's queue was full.</summary>
    public long Dropped => (setup.Find(Link.Name)?.Dropped ?? droppedBefore) - droppedBefore;

    public static string NotTun(string name) => $"{name} exists and is not a TUN device: choose another name for the TUN device.";

    public static string CannotOpen(int error) => $"Cannot open {Path} ({Marshal.GetPInvokeErrorMessage(error)}): " +
        "run as root, load the tun module, or give the container that device.";

    public void Update(KernelRoutes routes) =>
        (Link, Outer) = (routes.Refresh(Link), Outer is null ? null : routes.Refresh(Outer));

    /// <summary>Filters by input interface. Rules are not enough: any local user may bind a socket to the device.</summary>
    public void AdmitOnly(Link input)
    {
        const short LengthField = 0, InputField = 36; // struct __sk_buff
        BpfAssembler code = new();
        code.Load(Width.Word, Register.R0, Register.R1, InputField);
        code.JumpIf(Register.R0, Condition.Equal, input.Index, "whole");

        // Cut the packet to one octet, which the reader ignores. A drop would count the kernel's group reports as losses.
        code.Return(1);
        code.Label("whole");
        code.Load(Width.Word, Register.R0, Register.R1, LengthField);
        code.Exit();
        using Descriptor program = Bpf.Load(Bpf.FilterProgram, code);
        if (Libc.Ioctl(Files[0].Number, SetFilter, BitConverter.GetBytes(program.Number)) < 0)
            throw Libc.Failure($"set a filter on {Link.Name}");
    }

    /// <summary>Null without the BPF capability, which the port does not otherwise need.</summary>
    private static Descriptor? TryLoad(BpfAssembler code)
    {
        try
        {
            return Bpf.Load(Bpf.FilterProgram, code);
        }
        catch (PortException)
        {
            return null;
        }
    }

    private static PortException InUse(string name) =>
        new($"The TUN device {name} is in use: stop the program that holds it, or choose another name.");

    private static Descriptor OpenQueue(string name, int flags, Resources resources)
    {
        Descriptor file = resources.Add(OpenFile());
        if (Attach(file, name, flags) < 0)
            throw Libc.Error == Errno.Busy ? InUse(name) : Libc.Failure($"open the TUN device {name}");
        return file;
    }

    private static Descriptor OpenFile()
    {
        const int ReadWrite = 2;
        int number = Libc.Open(Path, ReadWrite | Libc.NonBlocking | Libc.CloseOnExec);
        return number >= 0 ? new Descriptor(number) : throw new PortException(CannotOpen(Libc.Error));
    }

    private static int Attach(Descriptor file, string name, int flags)
    {
        Span<byte> request = stackalloc byte[40];
        Encoding.UTF8.GetBytes(name, request);
        BitConverter.TryWriteBytes(request[16..], flags);
        return Libc.Ioctl(file.Number, SetInterface, request);
    }
}
