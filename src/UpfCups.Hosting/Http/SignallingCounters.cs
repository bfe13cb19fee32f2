using System.Numerics;
using UpfCups.Hosting.Output;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Http;

/// <summary>
/// Counts PFCP messages and usage reports for the metrics, by the numbers on the wire. They get their names when they are read.
/// Only the control thread touches it.
/// </summary>
internal sealed class SignallingCounters
{
    private const int Octet = 256;

    /// <summary>By direction and type, and then by cause.</summary>
    private readonly long[]?[] messages = new long[2 * Octet][];

    /// <summary>By the number of the trigger's bit.</summary>
    private readonly long[] reports = new long[64];

    /// <summary>Each type that is not known counts as 0, and each such cause as none, so a peer cannot make up labels.</summary>
    public IEnumerable<KeyValuePair<(bool IsSent, MessageType Type, byte? Cause), long>> Messages => messages.Index()
        .SelectMany(row => (row.Item ?? []).Index().Where(cause => cause.Item > 0)
            .Select(cause => (Label: LabelOf(row.Index >= Octet, (MessageType)(row.Index % Octet), cause.Index), cause.Item)))
        .AggregateBy(each => each.Label, 0L, (sum, each) => sum + each.Item);

    public IEnumerable<(string Trigger, long Count)> Reports => reports.Index().Where(bit => bit.Item > 0)
        .SelectMany(bit => Names.OfFlags((UsageReportTrigger)(1L << bit.Index)).Select(name => (name, bit.Item)));

    public long RefundedBytes { get; private set; }

    public long Undeliverable { get; set; }

    public void Count(PfcpMessage message, bool isSent)
    {
        long[] causes = messages[(isSent ? Octet : 0) + (int)message.Type] ??= new long[Octet];
        causes[message.Type.IsRequest() ? 0 : (int)(message.FindCause() ?? 0)]++;
    }

    public void Count(UsageRecord record)
    {
        for (ulong bits = (ulong)record.Report.Trigger; bits != 0; bits &= bits - 1)
            reports[BitOperations.TrailingZeroCount(bits)]++;
        RefundedBytes += record.Report.RefundedKey is null ? 0 : (long)(record.Report.Octets?.Total ?? 0);
    }

    private static (bool, MessageType, byte?) LabelOf(bool isSent, MessageType type, int cause) => Enum.IsDefined(type)
        ? (isSent, type, cause != 0 && Enum.IsDefined((Cause)cause) ? (byte)cause : null)
        : (isSent, 0, null);
}
