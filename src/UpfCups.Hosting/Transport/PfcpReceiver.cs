using UpfCups.Pfcp.Transactions;
using UpfCups.Ports.Linux;

namespace UpfCups.Hosting.Transport;

/// <summary>Takes datagrams off the PFCP sockets in bursts, on Linux. One from a known peer allocates nothing.</summary>
internal sealed class PfcpReceiver(PfcpSockets sockets, int burstSize)
{
    /// <summary>Anyone can send from a new port, so the paths are forgotten when there are this many.</summary>
    private const int MostPaths = 8192;

    private readonly DatagramReceiver datagrams = new(burstSize);
    private readonly int[] socketOf = new int[burstSize];
    private readonly Dictionary<(int Socket, SocketName Source), PfcpPath> paths = [];
    private int first;

    /// <summary>It is valid until the next <see cref="Receive"/>.</summary>
    public (ReadOnlyMemory<byte> Datagram, PfcpPath Path) this[int index] => (datagrams[index], PathOf(index));

    /// <summary>Takes the next burst without waiting, and gives its size.</summary>
    public int Receive()
    {
        datagrams.Clear();

        // The sockets take turns to be first, so that a flood on one does not starve the others.
        int count = sockets.Handles.Length;
        for (int i = 0; i < count; i++)
        {
            (int socket, int before) = ((first + i) % count, datagrams.Count);
            datagrams.Receive(sockets.Handles[socket]);
            socketOf.AsSpan(before..datagrams.Count).Fill(socket);
        }

        first = first + 1 < count ? first + 1 : 0;
        return datagrams.Count;
    }

    private PfcpPath PathOf(int index)
    {
        (int Socket, SocketName Source) key = (socketOf[index], datagrams.SourceOf(index));
        if (paths.TryGetValue(key, out PfcpPath? path))
            return path;
        if (paths.Count == MostPaths)
            paths.Clear();
        return paths[key] = new PfcpPath(sockets.AddressOf(key.Socket), key.Source.ToEndPoint());
    }
}
