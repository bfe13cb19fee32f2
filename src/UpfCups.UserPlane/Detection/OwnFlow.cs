using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace UpfCups.UserPlane.Detection;

/// <summary>The addresses and ports of one row, for a session that shares the rest of that row with others.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 8)]
internal readonly struct OwnFlow(in MatchRow row)
{
    public readonly Vector256<byte> Addresses = Vector256.Create(row.Source, row.Destination);

    // The source's port in the low half, and the destination's in the high.
    public readonly uint FirstPorts = row.SourcePorts.First | ((uint)row.DestinationPorts.First << 16);
    public readonly uint LastPorts = row.SourcePorts.Last | ((uint)row.DestinationPorts.Last << 16);

    public static OwnFlow Of(FlowDescription flow, bool uplink) => new(MatchRow.Of(new SdfFilter(flow), uplink).First());
}
