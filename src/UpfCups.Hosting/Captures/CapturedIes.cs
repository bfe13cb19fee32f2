namespace UpfCups.Hosting.Captures;

/// <summary>Reads a message that may be absent or malformed. It never throws, as refusing is the engine's job.</summary>
internal static class CapturedIes
{
    public static T? ReadOrDefault<T>(PfcpMessage? message, Func<IeGroup, T> read)
    {
        try
        {
            return message is { Version: PfcpMessage.SupportedVersion } known ? read(known.ReadIes()) : default;
        }
        catch (PfcpException)
        {
            return default;
        }
    }

    public static Cause? CauseOf(PfcpMessage? response) =>
        response is { Version: PfcpMessage.SupportedVersion } known ? known.FindCause() : null;

    public static FSeid? FSeidOf(PfcpMessage? message) =>
        ReadOrDefault(message, ies => ies.Find(IeType.FSeid) is { } ie ? FSeid.Read(ie) : (FSeid?)null);

    public static UsageReport[] ReportsIn(PfcpMessage? message) =>
        ReadOrDefault(message, ies => UsageReport.ReadAll(ies).ToArray()) ?? [];
}
