using static System.Buffers.Binary.BinaryPrimitives;

namespace UpfCups.Hosting.Benchmark;

/// <summary>Finds IEs in the engine's own messages. Unlike <see cref="IeGroup"/>, it makes no garbage.</summary>
internal static class IeScanner
{
    public const int SessionHeaderSize = 16;

    public static ReadOnlySpan<byte> Body(PfcpMessage sessionMessage) => sessionMessage.Octets.Span[SessionHeaderSize..];

    public static bool IsAccepted(PfcpMessage sessionResponse) =>
        Find(Body(sessionResponse), IeType.Cause) is [(byte)Cause.RequestAccepted];

    /// <summary>The value of the first IE of a type. Empty if there is none.</summary>
    public static ReadOnlySpan<byte> Find(ReadOnlySpan<byte> ies, IeType type) => TakeNext(ref ies, type);

    /// <summary>The same, and leaves the IEs that follow it.</summary>
    public static ReadOnlySpan<byte> TakeNext(scoped ref ReadOnlySpan<byte> ies, IeType type)
    {
        while (!ies.IsEmpty)
        {
            bool isWanted = ReadUInt16BigEndian(ies) == (ushort)type;
            ReadOnlySpan<byte> value = ies.Slice(Ie.HeaderSize, ReadUInt16BigEndian(ies[2..]));
            ies = ies[(Ie.HeaderSize + value.Length)..];
            if (isWanted)
                return value;
        }

        return default;
    }
}
