using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Linux;

/// <summary>A sockaddr_in or sockaddr_in6, as a value that can be a dictionary's key.</summary>
internal readonly record struct SocketName(ulong First, ulong Second, ulong Third, ulong Scope)
{
    public static SocketName Of(IPEndPoint endpoint)
    {
        SocketName name = default;
        Span<byte> octets = MemoryMarshal.AsBytes(new Span<SocketName>(ref name));
        bool isV4 = endpoint.AddressFamily == AddressFamily.InterNetwork;
        octets[0] = (byte)(isV4 ? Libc.AfInet : Libc.AfInet6);
        WriteUInt16BigEndian(octets[2..], (ushort)endpoint.Port);
        endpoint.Address.TryWriteBytes(octets[(isV4 ? 4 : 8)..], out _);
        return isV4 ? name : name with { Scope = (ulong)endpoint.Address.ScopeId };
    }

    public IPEndPoint ToEndPoint()
    {
        ReadOnlySpan<byte> octets = MemoryMarshal.AsBytes(new ReadOnlySpan<SocketName>(in this));
        IPAddress address = octets[0] == Libc.AfInet ? new(octets[4..8]) : new(octets[8..24], (long)Scope);
        return new IPEndPoint(address, ReadUInt16BigEndian(octets[2..]));
    }
}
