using System.Net;
using System.Net.Sockets;
using UpfCups.Pfcp.Transactions;
using UpfCups.Ports.Linux;

namespace UpfCups.Hosting.Transport;

/// <summary>Collects PFCP messages, and sends them in bursts. It needs Linux.</summary>
internal sealed class PfcpSender
{
    private readonly PfcpSockets sockets;
    private readonly Action<string> warn;
    private readonly DatagramSender[] senders;

    public PfcpSender(PfcpSockets sockets, Action<string> warn)
    {
        (this.sockets, this.warn) = (sockets, warn);
        senders = Array.ConvertAll(sockets.Handles, socket => new DatagramSender(socket, Refused));
    }

    /// <summary>The message is copied, so its buffer may be used again at once.</summary>
    public void Add(PfcpMessage message, PfcpPath path)
    {
        if (sockets.SocketFor(path.Local) is >= 0 and int socket)
            senders[socket].Add(message.Octets.Span, path.Remote);
        else
            Refused(path.Remote, new SocketException((int)SocketError.AddressFamilyNotSupported).Message);
    }

    public void Send()
    {
        foreach (DatagramSender sender in senders)
            sender.Send();
    }

    public void Discard()
    {
        foreach (DatagramSender sender in senders)
            sender.Clear();
    }

    private void Refused(IPEndPoint peer, string reason) => warn($"cannot send PFCP to {peer.Address}: {reason}");
}
