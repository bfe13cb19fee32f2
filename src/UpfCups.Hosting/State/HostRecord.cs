using System.Runtime.InteropServices;

namespace UpfCups.Hosting.State;

/// <summary>What the host itself keeps in a state folder.</summary>
/// <param name="Generation">Of the counter files.</param>
internal sealed record HostRecord(long Generation, ClockMark Clock, long[] CounterLengths)
{
    public static HostRecord Read(byte[] record)
    {
        ReadOnlySpan<long> words = MemoryMarshal.Cast<byte, long>(record);
        return new HostRecord(words[0], new ClockMark(words[1], words[2], words[3]), [.. words[4..]]);
    }

    public byte[] ToOctets() =>
        [.. MemoryMarshal.AsBytes<long>([Generation, Clock.Boot, Clock.Uptime, Clock.Now, .. CounterLengths])];
}
