using UpfCups.UserPlane.Marking;

namespace UpfCups.Hosting.History;

/// <summary>What may be a mark on a packet from the other charging point. <c>Engine.Inspect</c> reads none.</summary>
/// <param name="Value">A DSCP or a VLAN, which is a mark only if the map has it.</param>
/// <param name="Key">From an IPv6 option, which needs no map.</param>
internal readonly record struct LinkMark(int? Value = null, uint? Key = null)
{
    /// <summary>Narrows the packet to the user's, and may move its header.</summary>
    public static LinkMark TakeOff(Span<byte> memory, ref Packet packet, MarkingMechanism mechanism, DualAddress tunnelEnd)
    {
        Span<byte> bytes = memory.Slice(packet.Offset, packet.Length);
        if (!IpHeader.TryRead(bytes, out IpHeader ip))
            return default;
        if (mechanism == MarkingMechanism.Dscp)
            return new LinkMark(ip.TrafficClass >> 2);
        if (mechanism == MarkingMechanism.Vlan)
            return packet.Tags == default ? default : new LinkMark(packet.Tags.Outer & VlanTags.VidMask);

        uint? key = null;
        bool hasOption = mechanism == MarkingMechanism.Ipv6Option && ip.IsV6 && MarkOption.TryRemove(bytes[..ip.Length], out key);
        bool isTunnelled = (ip.IsV6 ? tunnelEnd.V6 : tunnelEnd.V4) is { } end && NetAddress.From(end) == ip.Destination;
        int headers = isTunnelled ? ip.PayloadOffset : hasOption ? MarkOption.Size : 0;
        (packet.Offset, packet.Length) = (packet.Offset + headers, ip.Length - headers);
        return new LinkMark(isTunnelled && mechanism == MarkingMechanism.TunnelDscp ? ip.TrafficClass >> 2 : null, key);
    }

    /// <summary>A session's own map replaces the configured one.</summary>
    public uint? KeyBy(MarkMapping[] own, MarkingOptions? marking)
    {
        if (Value is null)
            return Key;
        foreach (MarkMapping mapping in own.Length > 0 ? own : marking!.Scheme.Marks)
        {
            if (mapping.Mark == Value)
                return mapping.ChargingKey;
        }

        return null;
    }
}
