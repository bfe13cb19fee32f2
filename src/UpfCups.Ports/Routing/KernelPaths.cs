using UpfCups.Packets;
using UpfCups.Ports.Linux;
using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Ports.Routing;

/// <summary>
/// Asks the kernel which path of a multipath route it will give a packet. The TUN port needs to know while a path is dead.
/// That works for IPv4 with the default hash, which takes nothing but the two addresses.
/// </summary>
internal sealed class KernelPaths(Netlink netlink)
{
    private const int CacheBits = 14;

    private Answer[] cache = [];
    private int generation;

    /// <summary>Null if the kernel's hash takes more than the addresses.</summary>
    public static KernelPaths? Open(Resources resources) =>
        HostCheck.Setting("ipv4/fib_multipath_hash_policy") == "0" ? new KernelPaths(new Netlink(resources)) : null;

    /// <summary>Clears the cache. Call it when routes or neighbours change, and before the first <see cref="Find"/>.</summary>
    public void Forget()
    {
        // A table that is being compiled on another thread calls this too.
        Interlocked.Increment(ref generation);
        if (cache.Length == 0)
            cache = new Answer[1 << CacheBits];
    }

    /// <summary>The kernel's next hop, with a link of zero if it has none. Without a gateway, the address is all zeros.</summary>
    /// <param name="input">The device on which the packet arrives, or zero for the host's own.</param>
    public NeighbourKey Find(uint source, uint destination, int input)
    {
        ref Answer answer = ref cache[((((ulong)source << 32) | destination) * 0x9E37_79B9_7F4A_7C15) >> (64 - CacheBits)];
        if ((answer.Source, answer.Destination, answer.Input, answer.Generation) != (source, destination, input, generation))
            answer = new Answer(source, destination, input, generation, Ask(source, destination, input));
        return answer.Next;
    }

    private NeighbourKey Ask(uint source, uint destination, int input)
    {
        const byte SourceAttribute = 2, InputAttribute = 3;
        Span<byte> body =
        [
            Libc.AfInet, 32, 32, 0, 0, 0, 0, 0, 0, 0, 0, 0, 8, 0, Route.DestinationAttribute, 0, 0, 0, 0, 0,
            8, 0, SourceAttribute, 0, 0, 0, 0, 0, 8, 0, InputAttribute, 0, 0, 0, 0, 0,
        ];
        WriteUInt32BigEndian(body[(Route.HeaderSize + 4)..], destination);
        WriteUInt32BigEndian(body[(Route.HeaderSize + 12)..], source);
        WriteInt32LittleEndian(body[(Route.HeaderSize + 20)..], input);
        ReadOnlySpan<byte> route = netlink.Get(Route.GetMessage, body);
        ReadOnlySpan<byte> attributes = route.IsEmpty ? default : route[Route.HeaderSize..];
        return new(Netlink.Number(attributes, Route.LinkAttribute), Route.GatewayOf(attributes) ?? default(NetAddress));
    }

    private readonly record struct Answer(uint Source, uint Destination, int Input, int Generation, NeighbourKey Next);
}
