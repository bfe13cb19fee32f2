using System.Runtime.InteropServices;
using UpfCups.Hosting.Replay;

namespace UpfCups.Hosting.Audit;

/// <summary>
/// Pairs the packets that reached one recorded UP function with those that left it, in whichever order they were captured.
/// </summary>
internal sealed class TrafficLog
{
    private readonly Dictionary<ulong, (SeenPacket First, SeenPacket Last)> awaited = [];
    private readonly Recent<(int Count, int OuterSize, int GtpuSize)> leftEarly = new(DuplicateFilter.Disorder);
    private readonly HashSet<bool> inputs = [];
    private readonly HashSet<Exit?> outputs = [];
    private long now;

    public bool ShowsInput(bool uplink) => inputs.Contains(uplink);

    /// <summary>The side on which it leaves was captured, so if it is not there it was not forwarded.</summary>
    public bool ShowsExitOf(SeenPacket packet) => outputs.Contains(packet.Exit);

    public void Arrived(SeenPacket packet, ReadOnlySpan<byte> bytes)
    {
        now = packet.Time;
        inputs.Add(packet.IsUplink);
        if (packet.Exit is null)
            return;
        ulong identity = Fingerprint.OfForwarded(bytes);
        ref (int Count, int OuterSize, int GtpuSize) early = ref leftEarly.At(identity, now);
        if (early.Count > 0)
        {
            early.Count--;
            Confirm(packet, early.OuterSize, early.GtpuSize);
            return;
        }

        ref (SeenPacket First, SeenPacket Last) alike = ref CollectionsMarshal.GetValueRefOrAddDefault(awaited, identity,
            out bool exists);
        alike = exists ? (alike.First, alike.Last.NextAlike = packet) : (packet, packet);
    }

    public void Left(ReadOnlySpan<byte> bytes, int outerSize, int gtpuSize)
    {
        ulong identity = Fingerprint.OfForwarded(bytes);
        if (!awaited.Remove(identity, out (SeenPacket First, SeenPacket Last) alike))
        {
            ref (int Count, int, int) early = ref leftEarly.At(identity, now);
            early = (early.Count + 1, outerSize, gtpuSize);
            return;
        }

        Confirm(alike.First, outerSize, gtpuSize);
        if (alike.First.NextAlike is { } next)
            awaited[identity] = (next, alike.Last);
    }

    private void Confirm(SeenPacket packet, int outerSize, int gtpuSize)
    {
        packet.HasLeft = true;
        outputs.Add(packet.Exit);
        if (packet.OuterSize == 0)
            (packet.OuterSize, packet.GtpuSize) = (outerSize, gtpuSize);
    }
}
