using System.Runtime.InteropServices;
using UpfCups.Packets;

namespace UpfCups.Ports;

/// <summary>
/// Moves IP packets between the network and the engine. One thread drives it. Between its batches, and while it is in
/// <see cref="Wait"/>, one other thread may call <c>Resolve</c> and <c>Inject</c>.
/// </summary>
public interface IPort : IRoutes, IDisposable
{
    /// <summary>One line for each interface, saying how it is attached.</summary>
    IReadOnlyList<string> Description { get; }

    /// <summary>Packets that the port or the kernel lost, by reason. Any thread may ask, off the hot path.</summary>
    IReadOnlyDictionary<string, long> Losses { get; }

    /// <summary>What stops traffic right now. Any thread may ask, off the hot path.</summary>
    IReadOnlyList<PortFault> Faults => [];

    /// <summary>The next packets, without waiting. A batch that is not empty must go to <see cref="Send"/> next.</summary>
    PacketBatch Receive();

    /// <summary>Sends the forwarded packets of the batch last received, and takes back the memory of all.</summary>
    void Send(PacketBatch batch);

    /// <summary>
    /// Sends the forwarded packets of a batch whose memory is not the port's, and is free again on return.
    /// The port may write to each packet's <see cref="PacketBatch.Headroom"/>.
    /// </summary>
    void SendCopies(PacketBatch batch)
    {
        foreach (ref Packet packet in batch.Packets)
        {
            if (packet.Verdict == Verdict.Forwarded)
                Inject(batch.Bytes(packet), packet.Hop, packet.Tags);
        }
    }

    /// <summary>Sends a copy of a packet from outside any batch. May be called between the two calls above.</summary>
    void Inject(ReadOnlySpan<byte> packet, int hop);

    /// <summary>Injects a packet with VLAN tags. A port that has no frames ignores the tags.</summary>
    void Inject(ReadOnlySpan<byte> packet, int hop, VlanTags tags) => Inject(packet, hop);

    /// <summary>Sleeps until packets arrive, one of <paramref name="others"/> is readable, or the time is up.</summary>
    void Wait(ReadOnlySpan<SafeHandle> others, TimeSpan timeout);
}

/// <summary>A port cannot open or go on. The message is one line that says what to do.</summary>
public sealed class PortException(string message) : Exception(message);
