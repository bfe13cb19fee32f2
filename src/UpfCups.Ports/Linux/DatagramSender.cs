using System.Net;
using System.Runtime.InteropServices;

namespace UpfCups.Ports.Linux;

/// <summary>Collects copies of UDP datagrams for one socket, and sends them in order with few calls to sendmmsg.</summary>
/// <param name="refused">Is told the destination and the reason of each datagram that the kernel does not take.</param>
internal sealed unsafe class DatagramSender(SafeHandle socket, Action<IPEndPoint, string> refused)
{
    private const int PerCall = 64, UsualSize = 64 << 10, LargestKept = 4 << 20;

    private readonly List<(SocketName To, int Size)> waiting = [];
    private byte[] octets = new byte[UsualSize];
    private int used;

    public int Count => waiting.Count;

    public void Add(ReadOnlySpan<byte> datagram, IPEndPoint to)
    {
        if (datagram.Length > octets.Length - used)
            Array.Resize(ref octets, 2 * (used + datagram.Length));
        datagram.CopyTo(octets.AsSpan(used));
        waiting.Add((SocketName.Of(to), datagram.Length));
        used += datagram.Length;
    }

    /// <summary>Sends all collected datagrams, without waiting for room in the socket's buffer.</summary>
    public void Send()
    {
        if (waiting.Count > 0)
            SendAll();
        Clear();
    }

    public void Clear()
    {
        waiting.Clear();
        used = 0;
        if (octets.Length <= LargestKept)
            return;
        octets = new byte[UsualSize];
        waiting.TrimExcess();
    }

    private void SendAll()
    {
        int most = Math.Min(PerCall, waiting.Count);
        MessageHeader* headers = stackalloc MessageHeader[most];
        MessagePart* parts = stackalloc MessagePart[most];
        fixed (byte* start = octets)
        fixed ((SocketName To, int Size)* all = CollectionsMarshal.AsSpan(waiting))
        {
            byte* next = start;
            for (int first = 0; first < waiting.Count; first += most)
            {
                int count = Math.Min(most, waiting.Count - first);
                for (int i = 0; i < count; next += all[first + i++].Size)
                {
                    parts[i] = new MessagePart((nint)next, all[first + i].Size);
                    headers[i] = MessageHeader.Of(&all[first + i].To, parts + i);
                }

                Send(headers, count);
            }
        }
    }

    private void Send(MessageHeader* headers, int count)
    {
        // If a later datagram fails, sendmmsg gives no error. The next call starts with that datagram, and reports it.
        for (int i = 0, sent; i < count; i += Math.Max(1, sent))
        {
            sent = Libc.SendMany((int)socket.DangerousGetHandle(), headers + i, count - i, Libc.MsgDontWait);
            if (sent < 0 && Marshal.GetPInvokeErrorMessage(Libc.Error) is var reason)
                refused(((SocketName*)headers[i].Name)->ToEndPoint(), reason);
        }
    }
}
