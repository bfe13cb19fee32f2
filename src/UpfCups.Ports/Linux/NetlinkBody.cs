using System.Text;
using UpfCups.Packets;

namespace UpfCups.Ports.Linux;

/// <summary>A request's fixed header and its attributes.</summary>
internal sealed class NetlinkBody(params byte[] header)
{
    public byte[] Bytes { get; } = header;

    public NetlinkBody With(int type, ReadOnlySpan<byte> value) =>
        new([.. Bytes, .. BitConverter.GetBytes((4 + value.Length) | (type << 16)), .. value, .. new byte[-value.Length & 3]]);

    public NetlinkBody With(int type, int value) => With(type, BitConverter.GetBytes(value));

    public NetlinkBody With(int type, string value) => With(type, Encoding.UTF8.GetBytes(value + '\0'));

    public NetlinkBody With(int type, in NetAddress value) => With(type, SocketAddresses.Octets(value));
}
