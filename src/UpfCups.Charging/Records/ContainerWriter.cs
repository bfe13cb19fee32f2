using System.Buffers;
using System.Globalization;
using System.Text;
using System.Text.Json;

namespace UpfCups.Charging.Records;

/// <summary>Writes containers as JSON Lines, or as CSV (RFC 4180) with the same fields.</summary>
public sealed class ContainerWriter
{
    private static readonly (string Name, Func<Container, object?> Value)[] Fields =
    [
        ("subscriber", record => record.Subscriber),
        ("charging_key", record => record.Identity.ChargingKey),
        ("service_id", record => record.Identity.ServiceId),
        ("sponsor", record => record.Identity.Sponsor),
        ("icid", record => record.Identity.Icid),
        ("charging", record => record.Identity.IsOnline ? "online" : "offline"),
        ("uplink_bytes", record => record.UplinkOctets),
        ("downlink_bytes", record => record.DownlinkOctets),
        ("duration_s", record => record.Usage.Seconds),
        ("events", record => record.Usage.Events),
        ("cost", record => record.Cost is { } cost ? Credits.Plain(cost) : null),
        ("first_usage", record => Time(record.FirstUsage)),
        ("last_usage", record => Time(record.LastUsage)),
        ("closed", record => Time(record.Closed)),
        ("reason", record => JsonNamingPolicy.SnakeCaseLower.ConvertName(record.Reason.ToString())),
    ];

    private static readonly SearchValues<char> NeedQuotes = SearchValues.Create("\",;\t\r\n");

    private readonly Stream stream;
    private readonly bool isCsv;

    /// <param name="isNew">False if the stream continues a file, which then has its heading.</param>
    public ContainerWriter(Stream stream, bool isCsv, bool isNew = true)
    {
        (this.stream, this.isCsv) = (stream, isCsv);
        if (isCsv && isNew)
            WriteCsv(Fields.Select(field => field.Name));
    }

    public static bool IsCsv(string path) => Path.GetExtension(path).Equals(".csv", StringComparison.OrdinalIgnoreCase);

    public void Write(Container record)
    {
        if (isCsv)
        {
            WriteCsv(Fields.Select(field => field.Value(record)));
            return;
        }

        var line = new OrderedDictionary<string, object?>(
            Fields.Select(field => KeyValuePair.Create(field.Name, field.Value(record))));
        stream.Write([.. JsonSerializer.SerializeToUtf8Bytes(line), (byte)'\n']);
    }

    private static string? Time(long? instant) => instant is { } known
        ? Nanos.ToDate(known).ToString("yyyy-MM-dd'T'HH:mm:ss'Z'", CultureInfo.InvariantCulture)
        : null;

    /// <summary>
    /// A spreadsheet runs a cell that begins with one of these as a formula. It may also split at a semicolon or tab, so text
    /// with one is quoted.
    /// </summary>
    private static string Cell(object? value)
    {
        if (value is not string text)
            return Convert.ToString(value, CultureInfo.InvariantCulture) ?? "";
        if (text.TrimStart() is ['=' or '+' or '-' or '@' or '＝' or '＋' or '－' or '＠', ..] || text is ['\t' or '\r', ..])
            text = "'" + text;
        return text.AsSpan().ContainsAny(NeedQuotes) ? $"\"{text.Replace("\"", "\"\"", StringComparison.Ordinal)}\"" : text;
    }

    private void WriteCsv(IEnumerable<object?> values) =>
        stream.Write(Encoding.UTF8.GetBytes(string.Join(',', values.Select(Cell)) + "\r\n"));
}
