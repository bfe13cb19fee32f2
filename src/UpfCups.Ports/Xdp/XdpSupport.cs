using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Xdp;

/// <summary>enum netdev_xdp_act.</summary>
[Flags]
internal enum XdpFeatures { Redirect = 2, ZeroCopy = 8, MultiBuffer = 32 }

/// <summary>What the kernel and a driver say they can do. Nothing is attached or bound to find out.</summary>
internal static class XdpSupport
{
    /// <summary>Whether a packet may span frames. Distributions backport that, so the kernel version is a last resort.</summary>
    public static bool HasMultiBuffer()
    {
        // The kernel looks at a bind's flags before it looks for the interface, and none has the index zero.
        const int NoDevice = 19;
        using Descriptor socket = new(Libc.Socket(Libc.AfXdp, Libc.SockRaw | Libc.CloseOnExec, 0));
        return socket.IsInvalid
            ? Environment.OSVersion.Version >= new Version(6, 6)
            : XdpSocket.Bind(socket, XdpSocket.UseChains, link: 0, queue: 0) == NoDevice;
    }

    /// <summary>Null before Linux 6.3, where only trying tells.</summary>
    public static XdpFeatures? Of(Link link)
    {
        const int GenericNetlink = 16, Controller = 16, GetFamily = 3, FamilyId = 1, FamilyName = 2;
        const int GetDevice = 1, DeviceIndex = 1, Features = 3;
        using Descriptor socket = new(Libc.Socket(Libc.AfNetlink, Libc.SockRaw | Libc.CloseOnExec, GenericNetlink));
        byte[] family = Ask(socket, Controller, new NetlinkBody(GetFamily, 1, 0, 0).With(FamilyName, "netdev"), FamilyId);
        if (family.Length == 0)
            return null;
        NetlinkBody question = new NetlinkBody(GetDevice, 1, 0, 0).With(DeviceIndex, link.Index);
        byte[] features = Ask(socket, ReadUInt16LittleEndian(family), question, Features);
        return features.Length == 0 ? null : (XdpFeatures)ReadInt32LittleEndian(features);
    }

    /// <summary>One attribute of the answer to a generic netlink request, or nothing.</summary>
    private static byte[] Ask(Descriptor socket, int family, NetlinkBody body, int attribute)
    {
        const int Header = 16, Attributes = Header + 4, RequestFlag = 1;
        byte[] request = [.. new byte[Header], .. body.Bytes], answer = new byte[4096];
        WriteInt32LittleEndian(request, request.Length);
        WriteInt32LittleEndian(request.AsSpan(4), family | (RequestFlag << 16));
        Libc.SendTo(socket.Number, request, request.Length, 0, default, 0);
        int size = (int)Libc.Receive(socket.Number, answer, answer.Length, Libc.MsgDontWait);
        return size > Attributes && ReadUInt16LittleEndian(answer.AsSpan(4)) == family
            ? [.. Netlink.Attribute(answer.AsSpan(Attributes..size), attribute)]
            : [];
    }
}
