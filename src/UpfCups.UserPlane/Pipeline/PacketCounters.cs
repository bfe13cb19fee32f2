using System.Runtime.CompilerServices;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>How many packets got each verdict. <see cref="Verdict.Buffered"/> counts those held right now.</summary>
public sealed class PacketCounters
{
    private readonly long[] packets = new long[byte.MaxValue + 1];

    public long this[Verdict verdict] => packets[(int)verdict];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal void Add(Verdict verdict, int count = 1) => packets[(int)verdict] += count;
}
