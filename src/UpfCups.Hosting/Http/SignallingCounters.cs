using System.Runtime.InteropServices;
using UpfCups.Hosting.Output;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Http;

/// <summary>Counts PFCP messages and usage reports for the metrics. Only the control thread touches it.</summary>
internal sealed class SignallingCounters
{
    /// <summary>By type, and for a response by its cause.</summary>
    public Dictionary<(bool IsSent, MessageType Type, byte? Cause), long> Messages { get; } = [];

    public Dictionary<string, long> Reports { get; } = [];

    public long RefundedBytes { get; private set; }

    public long Undeliverable { get; set; }

    public void Count(PfcpMessage message, bool isSent)
    {
        // A peer must not be able to make up labels.
        MessageType type = Enum.IsDefined(message.Type) ? message.Type : 0;
        Cause cause = type == 0 || type.IsRequest() ? 0 : CauseOf(message);
        CollectionsMarshal.GetValueRefOrAddDefault(Messages,
            (isSent, type, Enum.IsDefined(cause) && cause != 0 ? (byte)cause : null), out _)++;
    }

    public void Count(UsageRecord record)
    {
        foreach (string trigger in Names.OfFlags(record.Report.Trigger))
            CollectionsMarshal.GetValueRefOrAddDefault(Reports, trigger, out _)++;
        RefundedBytes += record.Report.RefundedKey is null ? 0 : (long)(record.Report.Octets?.Total ?? 0);
    }

    private static Cause CauseOf(PfcpMessage response)
    {
        try
        {
            return (Cause)(response.ReadIes().Find(IeType.Cause)?.AsByte() ?? 0);
        }
        catch (PfcpException)
        {
            return 0;
        }
    }
}
