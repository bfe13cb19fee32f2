// The namespace is that of its first release.
namespace UpfCups.Hosting.Audit;

/// <summary>A volume in each direction.</summary>
public readonly record struct Bytes(long Uplink, long Downlink)
{
    public long Total => Uplink + Downlink;

    public static Bytes operator +(Bytes left, Bytes right) => Add(left, right);

    public static Bytes operator -(Bytes left, Bytes right) => Subtract(left, right);

    public static Bytes Add(Bytes left, Bytes right) => new(left.Uplink + right.Uplink, left.Downlink + right.Downlink);

    public static Bytes Subtract(Bytes left, Bytes right) => new(left.Uplink - right.Uplink, left.Downlink - right.Downlink);

    /// <summary>The report has a volume, and is not of usage before QoS enforcement, which repeats the usage after it.</summary>
    internal static bool IsBilled(UsageReport report) =>
        report.Octets is not null && !report.UsageInformation.HasFlag(UsageInformation.Ube);

    /// <summary>A total with no directions is put down as downlink.</summary>
    internal static Bytes Of(UsageReport report) => report.Octets.GetValueOrDefault() switch
    {
        { Uplink: 0, Downlink: 0 } octets => new Bytes(0, Clamp(octets.Total)),
        var octets => new Bytes(Clamp(octets.Uplink), Clamp(octets.Downlink)),
    };

    /// <summary>Caps a counter, so that an absurd one shows as a difference and overflows no sum.</summary>
    private static long Clamp(ulong octets) => (long)Math.Min(octets, 1UL << 44);
}
