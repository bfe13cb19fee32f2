using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using UpfCups.Pfcp.Transactions;
using UpfCups.Ports.Linux;

namespace UpfCups.Hosting.Transport;

/// <summary>A UDP socket on port 8805 of each address. Its own methods move one datagram at a time, on any system.</summary>
internal sealed class PfcpSockets : IDisposable
{
    private const int ReceiveBufferSize = 8 << 20;

    private readonly List<(IPAddress Address, Socket Socket)> sockets = [];
    private readonly byte[] datagram = new byte[ushort.MaxValue];
    private int next;

    public PfcpSockets(IEnumerable<IPAddress> addresses)
    {
        foreach (IPAddress address in addresses)
        {
            try
            {
                var socket = new Socket(address.AddressFamily, SocketType.Dgram, ProtocolType.Udp);
                sockets.Add((address, socket));
                (socket.Blocking, socket.ReceiveBufferSize) = (false, ReceiveBufferSize);

                // The usual limit of a host holds 5 ms of a million subscribers' signalling.
                if (OperatingSystem.IsLinux())
                    Libc.GrowBuffers(new Descriptor((int)socket.Handle, owned: false), ReceiveBufferSize);
                socket.Bind(new IPEndPoint(address, PfcpMessage.Port));
            }
            catch (SocketException fault)
            {
                Dispose();
                string why = fault.SocketErrorCode switch
                {
                    SocketError.AddressNotAvailable => "this host has no such address; choose one that 'ip address' shows",
                    SocketError.AddressAlreadyInUse => "another program has the port; stop it, or choose another --address",
                    _ => fault.Message,
                };
                throw new InputException($"cannot serve PFCP on {new IPEndPoint(address, PfcpMessage.Port)}: {why}");
            }
        }

        Handles = [.. sockets.Select(each => each.Socket.SafeHandle)];
    }

    public SafeHandle[] Handles { get; }

    /// <summary>Until a datagram has come, or so many nanoseconds have passed.</summary>
    public void Wait(long time) =>
        Socket.Select(sockets.ConvertAll(each => each.Socket), null, null, (int)((time + Nanos.Millisecond - 1) / 1000));

    /// <summary>The next datagram, without waiting. It is valid until the next call.</summary>
    public PfcpPath? Receive(out ReadOnlyMemory<byte> received)
    {
        for (int tried = 0; tried < sockets.Count; tried++)
        {
            (IPAddress address, Socket socket) = sockets[next = (next + 1) % sockets.Count];
            if (!socket.Poll(0, SelectMode.SelectRead))
                continue;
            try
            {
                EndPoint peer = new IPEndPoint(address, 0);
                received = datagram.AsMemory(0, socket.ReceiveFrom(datagram, ref peer));
                return new PfcpPath(address, (IPEndPoint)peer);
            }
            catch (SocketException)
            {
                // The kernel found a bad checksum after it had said that the socket was readable.
            }
        }

        received = default;
        return null;
    }

    /// <exception cref="SocketException">The kernel refused it.</exception>
    public void Send(PfcpMessage message, PfcpPath path)
    {
        if (SocketFor(path.Local) is not (>= 0 and int from))
            throw new SocketException((int)SocketError.AddressFamilyNotSupported);
        sockets[from].Socket.SendTo(message.Octets.Span, path.Remote);
    }

    public IPAddress AddressOf(int socket) => sockets[socket].Address;

    /// <summary>
    /// The number of the socket to send from, or -1. A stored session may know an address that is no longer served, and then gets
    /// the first of that family.
    /// </summary>
    public int SocketFor(IPAddress local)
    {
        int found = -1;
        for (int i = 0; i < sockets.Count; i++)
        {
            if (sockets[i].Address.Equals(local))
                return i;
            if (found < 0 && sockets[i].Address.AddressFamily == local.AddressFamily)
                found = i;
        }

        return found;
    }

    public void Dispose() => sockets.ForEach(each => each.Socket.Dispose());
}
