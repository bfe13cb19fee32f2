namespace UpfCups.Hosting.Benchmark;

/// <summary>Copies of PFCP messages, in place of a socket's queue. It allocates only until it has reached its size.</summary>
internal sealed class MessageQueue
{
    private readonly List<(int Start, int Length)> messages = new(256);
    private byte[] octets = new byte[32 << 10];
    private int used;

    public int Count => messages.Count;

    /// <summary>Valid until the queue is cleared.</summary>
    public PfcpMessage this[int index]
    {
        get
        {
            ReadOnlyMemory<byte> datagram = octets.AsMemory(messages[index].Start, messages[index].Length);
            PfcpMessage.TryTake(ref datagram, out PfcpMessage message);
            return message;
        }
    }

    /// <summary>Gives the copy, which the caller may patch.</summary>
    public Span<byte> Add(PfcpMessage message)
    {
        int length = message.Octets.Length;
        if (used + length > octets.Length)
            Array.Resize(ref octets, 2 * (used + length));
        Span<byte> copy = octets.AsSpan(used, length);
        message.Octets.Span.CopyTo(copy);
        messages.Add((used, length));
        used += length;
        return copy;
    }

    public void Clear()
    {
        messages.Clear();
        used = 0;
    }
}
