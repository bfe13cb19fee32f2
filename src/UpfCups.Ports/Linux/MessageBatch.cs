using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using UpfCups.Packets;

namespace UpfCups.Ports.Linux;

/// <summary>The arguments of sendmmsg or recvmmsg. The bytes that they point to must lie in a <see cref="Mapping"/>.</summary>
internal sealed unsafe class MessageBatch
{
    private const int StallMs = 100, ControlSize = 24;

    // When a neighbour fails, each packet held for it comes back as an error on later sends to other peers.
    private const int MostErrors = 2048;

    private readonly MessageHeader* headers;
    private readonly MessagePart* parts;
    private readonly Extras* extras;
    private readonly int capacity;
    private int partCount;
    private int filled;
    private bool stalled;
    private long queueRefusals;

    /// <param name="capacity">How many parts all messages may have together.</param>
    public MessageBatch(int capacity, Resources resources)
    {
        filled = this.capacity = capacity;
        int size = sizeof(MessageHeader) + sizeof(MessagePart) + sizeof(Extras);
        headers = (MessageHeader*)resources.Add(new Mapping(capacity * size)).Address;
        parts = (MessagePart*)(headers + capacity);
        extras = (Extras*)(parts + capacity);
    }

    public int Count { get; private set; }

    /// <summary>How often a full queue refused a message. A call under way counts as one. Any thread may ask.</summary>
    public long QueueRefusals => Volatile.Read(ref queueRefusals);

    public bool IsFull => partCount == capacity;

    public void Clear() => Count = partCount = 0;

    /// <summary>Starts a message with its first part.</summary>
    public void Begin(ReadOnlySpan<byte> bytes)
    {
        headers[Count] = new MessageHeader { Parts = parts + partCount, Controls = &extras[Count].Controls };
        Count++;
        Append(bytes);
    }

    /// <summary>Adds a part to the last message.</summary>
    public void Append(ReadOnlySpan<byte> bytes)
    {
        parts[partCount++] = new MessagePart((nint)Unsafe.AsPointer(ref MemoryMarshal.GetReference(bytes)), bytes.Length);
        headers[Count - 1].PartCount++;
    }

    /// <summary>Says where the last message goes.</summary>
    public void SetAddress(in NetAddress address, ushort port)
    {
        SocketAddresses.Write(Address(Count - 1), address, port);
        headers[Count - 1].Name = &extras[Count - 1].Name;
        headers[Count - 1].NameSize = SocketAddresses.Size;
    }

    /// <summary>Gives the last message one of at most two control messages, whose value has <paramref name="size"/>.</summary>
    public void AddControl(int level, int type, int value, int size)
    {
        MessageHeader* header = headers + Count - 1;
        extras[Count - 1].Controls[(int)header->ControlSize / ControlSize] = new ControlMessage(16 + size, level, type, value);
        header->ControlSize += ControlSize;
    }

    public Span<byte> Address(int message) => new(&extras[message].Name, SocketAddresses.Size);

    public int Length(int message) => headers[message].Length;

    public int PartsOf(int message) => (int)headers[message].PartCount;

    /// <summary>The value of a received message's control message, which is one octet or four. Zero if it has none.</summary>
    public int Control(int message, int level, int type)
    {
        for (int i = 0; i * ControlSize < headers[message].ControlSize; i++)
        {
            if (extras[message].Controls[i] is var control && control.Level == level && control.Type == type)
                return control.Size == 16 + sizeof(byte) ? (byte)control.Value : control.Value;
        }

        return 0;
    }

    /// <summary>Fills the messages without waiting, and returns how many.</summary>
    public int Receive(int socket)
    {
        const int ErrorQueue = 0x2000;
        for (int i = 0; i < filled; i++)
        {
            headers[i].Name = &extras[i].Name;
            (headers[i].NameSize, headers[i].ControlSize) = (SocketAddresses.Size, 2 * ControlSize);
        }

        int count = Libc.ReceiveMany(socket, headers, Count, Libc.MsgDontWait, 0);
        filled = Math.Max(0, count);

        // A socket that reports failed sends also queues ICMP errors, and poll does not sleep until they are read.
        for (int i = 0; count < 0 && i < capacity && Libc.Receive(socket, default, 0, ErrorQueue | Libc.MsgDontWait) >= 0; i++)
            continue;
        return filled;
    }

    /// <summary>
    /// Sends in order from <paramref name="first"/>, and returns the first message that failed, or <see cref="Count"/>. The
    /// packets have been charged, so it waits for room in a full queue, but does not wait again for a stalled queue.
    /// </summary>
    public int Send(int socket, int first, out int error)
    {
        error = 0;
        long deadline = 0;
        for (int refusals = 0; first < Count;)
        {
            // A partial send gives no error. A full queue is the likeliest reason, so it is counted as one.
            Volatile.Write(ref queueRefusals, queueRefusals + 1);
            int sent = Libc.SendMany(socket, headers + first, Count - first, Libc.MsgDontWait);
            if (sent == Count - first || (sent < 0 && Libc.Error != Errno.NoBuffers))
                Volatile.Write(ref queueRefusals, queueRefusals - 1);
            if (sent > 0)
            {
                (first, refusals, deadline, stalled) = (first + sent, 0, 0, false);
                continue;
            }

            error = Libc.Error;
            if (error is Errno.Again or Errno.NoBuffers)
            {
                deadline = deadline == 0 ? Environment.TickCount64 + StallMs : deadline;
                stalled |= Environment.TickCount64 > deadline;
                if (stalled)
                    break;
                Libc.Poll([], TimeSpan.FromMicroseconds(50));
            }
            else if (++refusals >= (error is Errno.HostUnreachable or Errno.ConnectionRefused ? MostErrors : 3))
            {
                // The first few errors may only report ICMP errors about earlier packets.
                break;
            }
        }

        return first;
    }

    /// <summary>Sends each part of a message by itself, without its last control message. Returns how many failed.</summary>
    public int SendApart(int socket, int message)
    {
        MessageHeader whole = headers[message];
        whole.ControlSize -= ControlSize;
        int failed = 0, count = Count;
        Count = message + 1;
        for (int i = 0; i < whole.PartCount; i++)
        {
            headers[message] = whole with { Parts = whole.Parts + i, PartCount = 1 };
            failed += Count - Send(socket, message, out _);
        }

        Count = count;
        return failed;
    }

    /// <summary>struct cmsghdr with a number.</summary>
    private readonly record struct ControlMessage(nint Size, int Level, int Type, int Value);

    [StructLayout(LayoutKind.Sequential)]
    private struct Extras
    {
        public SocketName Name;
        public InlineArray2<ControlMessage> Controls;
    }
}
