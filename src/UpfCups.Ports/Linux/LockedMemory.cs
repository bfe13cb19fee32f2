namespace UpfCups.Ports.Linux;

/// <summary>The limit on locked memory, as 'ulimit -l' shows it.</summary>
internal static class LockedMemory
{
    private const string Limits = "/proc/self/limits", Row = "Max locked memory";

    /// <summary>In octets. Unlimited if /proc does not say, so that the attempt to lock decides.</summary>
    public static long Limit => File.Exists(Limits)
        && File.ReadLines(Limits).FirstOrDefault(line => line.StartsWith(Row, StringComparison.Ordinal)) is { } row
        && long.TryParse(row[Row.Length..].Trim().Split(' ')[0], out long octets)
            ? octets
            : long.MaxValue;
}
