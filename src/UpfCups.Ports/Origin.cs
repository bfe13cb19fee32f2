using System.Runtime.CompilerServices;
using UpfCups.Packets;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports;

/// <summary>What a port tells the engine about how a packet came. The fields are those of <see cref="Packet"/>.</summary>
internal readonly record struct Origin(byte Network, bool FromAccess = false, bool OnLink = false, VlanTags Tags = default)
{
    /// <summary>Where the IP packet starts in a frame that may have tags.</summary>
    public static int HeaderSize(ReadOnlySpan<byte> frame)
    {
        int size = Ethernet.HeaderSize;
        while (size + VlanTags.TagSize <= frame.Length
            && ReadUInt16BigEndian(frame[(size - 2)..]) is Ethernet.CTag or Ethernet.STag)
        {
            size += VlanTags.TagSize;
        }

        return size;
    }

    /// <summary>This origin with the VLAN tags of a link header.</summary>
    public Origin Behind(ReadOnlySpan<byte> header) => this with { Tags = Ethernet.ReadTags(header[Ethernet.HeaderSize..]) };

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Packet At(int offset, int length) =>
        new(offset, length) { Network = Network, FromAccess = FromAccess, OnLink = OnLink, Tags = Tags };
}
