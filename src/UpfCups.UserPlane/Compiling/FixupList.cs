using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>Notes where a session's <see cref="Parameters"/> go in the block being written, and leaves gaps there.</summary>
internal sealed class FixupList(BlockWriter writer, Parameters parameters)
{
    private const int DestinationWord = 2, TeidWord = 4;

    public List<Fixup> All { get; } = [];

    /// <summary>Every session-specific value in the block came from a parameter.</summary>
    public bool IsComplete { get; private set; } = !parameters.HasOverflowed;

    /// <summary>The slot of the parameter that a key comes from, or -1.</summary>
    public int SlotOf(SessionKey key)
    {
        Span<byte> bits = stackalloc byte[sizeof(ulong)];
        BinaryPrimitives.WriteUInt64BigEndian(bits, key.Bits);
        ParameterKind kind = key.Space == KeySpace.Teid ? ParameterKind.LocalTeid : ParameterKind.UePrefix;
        int slot = key.PrefixLength == key.Space.UsualLength ? parameters.Find(kind, bits[..(key.PrefixLength / 8)]) : -1;
        IsComplete &= slot >= 0 || key.IsWildcard;
        return slot;
    }

    /// <summary>Writes a list of UE prefixes, and returns its offset in words.</summary>
    public int AddPrefixes(SessionKey[] keys)
    {
        int word = writer.Add<UePrefix>(Array.ConvertAll(keys, key => new UePrefix(key)));
        for (int i = 0; i < keys.Length; i++)
            Add(FixupKind.UePrefix, word + (i * Unsafe.SizeOf<UePrefix>() / Slab.WordSize), SlotOf(keys[i]));
        return word;
    }

    /// <summary>Writes a FAR's tunnel, or only keeps room for one, and returns its offset in words.</summary>
    public int AddTunnel(in FarAction action)
    {
        int word = writer.Add(action.Tunnel);
        if (action.Forwarding.Verdict == Verdict.Forwarded)
        {
            var tunnel = TunnelTemplate.Of(action.Tunnel, action.Far!, parameters);
            Add(FixupKind.PeerAddress, word + DestinationWord, tunnel.AddressSlot);
            Add(FixupKind.RemoteTeid, word + TeidWord, tunnel.TeidSlot);
        }

        return word;
    }

    public int AddFlow(int slot, bool uplink)
    {
        int word = writer.Add(default(OwnFlow));
        Add(uplink ? FixupKind.UplinkFlow : FixupKind.DownlinkFlow, word, slot);
        return word;
    }

    private void Add(FixupKind kind, int word, int slot)
    {
        if (slot < 0)
            return;
        All.Add(new Fixup(kind, (ushort)word, (byte)slot));
        writer.Erase(word, All[^1].Size);
    }
}
