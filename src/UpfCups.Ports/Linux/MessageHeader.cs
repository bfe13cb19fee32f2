using System.Runtime.InteropServices;

namespace UpfCups.Ports.Linux;

/// <summary>struct mmsghdr.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct MessageHeader
{
    public void* Name;
    public int NameSize;
    public MessagePart* Parts;
    public nint PartCount;
    public void* Controls;
    public nint ControlSize;
    public long Flags;
    public int Length;

    /// <summary>A datagram in one part, with no control message.</summary>
    public static MessageHeader Of(SocketName* name, MessagePart* part) =>
        new() { Name = name, NameSize = SocketAddresses.Size, Parts = part, PartCount = 1 };
}

/// <summary>struct iovec.</summary>
internal readonly record struct MessagePart(nint Address, nint Size);
