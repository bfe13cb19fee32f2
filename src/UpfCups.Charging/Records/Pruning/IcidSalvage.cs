using System.Text;
using System.Text.Json;
using System.Text.RegularExpressions;

namespace UpfCups.Charging.Records.Pruning;

/// <summary>Finds the ICIDs in a line that cannot be read as a record, such as one cut short or two run together.</summary>
internal sealed class IcidSalvage(string member)
{
    /// <summary>An ICID that lies across two pieces of a line is found if it is shorter than this.</summary>
    private const int Overlap = 4096;

    private const int Window = 32_768;

    private readonly Regex pattern = new($"""
        "{Regex.Escape(member)}"\s*:\s*("(?>[^"\\]+|\\.)+")
        """, RegexOptions.IgnoreCase | RegexOptions.CultureInvariant);

    private string tail = "";

    /// <summary>An ICID may be found more than once.</summary>
    public void Search(ReadOnlySpan<byte> piece, bool beginsLine, Action<string> found)
    {
        if (beginsLine)
            tail = "";
        for (int at = 0; at < piece.Length; at += Window)
        {
            // Latin-1 has a character for each byte, so a cut may fall anywhere.
            string text = tail + Encoding.Latin1.GetString(piece[at..Math.Min(at + Window, piece.Length)]);
            for (Match match = pattern.Match(text); match.Success; match = pattern.Match(text, match.Index + 1))
            {
                if (Unescape(match.Groups[1].Value) is { } icid)
                    found(icid);
            }

            tail = text[Math.Max(0, text.Length - Overlap)..];
        }
    }

    private static string? Unescape(string quoted)
    {
        try
        {
            var json = new Utf8JsonReader(Encoding.Latin1.GetBytes(quoted));
            return json.Read() && json.GetString() is { } icid && !string.IsNullOrWhiteSpace(icid) ? icid : null;
        }
        catch (Exception fault) when (fault is JsonException or InvalidOperationException)
        {
            return null;
        }
    }
}
