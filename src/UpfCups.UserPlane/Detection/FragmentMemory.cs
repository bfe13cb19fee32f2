using System.Numerics;

namespace UpfCups.UserPlane.Detection;

/// <summary>Lends a first fragment's protocol and ports to those that follow, so that all of a datagram meets one PDR.</summary>
internal sealed class FragmentMemory
{
    private const int Size = 1 << 14;
    private const long Lifetime = 30 * Nanos.Second;
    private const ulong Transport = byte.MaxValue | UserPacket.HasPorts | UserPacket.HasSpi;

    // A newer datagram takes the slot of an older one, so the memory is bounded.
    private readonly Slot[] slots = new Slot[Size];

    public void Follow(ref UserPacket packet, long now)
    {
        ulong tag = Mix(Mix(Mix(Mix(packet.Key + packet.Space.Index, packet.Ip.Source), packet.Ip.Destination),
            packet.Ip.FragmentId),
            packet.Ip.IsV6 ? 0u : packet.Ip.Protocol);
        ref Slot slot = ref slots[tag % Size];
        if (packet.Ip.Fragment == FragmentKind.First)
        {
            slot = new Slot(tag, now + Lifetime, (uint)(packet.Fields & Transport), packet.SourcePort, packet.DestinationPort);
        }
        else if (slot.Tag == tag && now < slot.Expiry)
        {
            packet.Fields = (packet.Fields & ~Transport) | slot.Fields;
            (packet.SourcePort, packet.DestinationPort) = (slot.SourcePort, slot.DestinationPort);
        }
    }

    private static ulong Mix(ulong hash, in NetAddress address) => Mix(Mix(hash, address.High), address.Low);

    private static ulong Mix(ulong hash, ulong value) => BitOperations.RotateLeft((hash ^ value) * 0x9E3779B97F4A7C15, 29);

    private readonly record struct Slot(ulong Tag, long Expiry, uint Fields, ushort SourcePort, ushort DestinationPort);
}
