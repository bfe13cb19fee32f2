using System.Text.Json;

namespace UpfCups.Hosting.Output;

/// <summary>How values are spelt in output.</summary>
public static class Names
{
    public static string Of<T>(T value)
        where T : struct, Enum => JsonNamingPolicy.SnakeCaseLower.ConvertName(value.ToString());

    /// <summary>Each flag that is set, as the specification writes it.</summary>
    public static IEnumerable<string> OfFlags<T>(T flags)
        where T : struct, Enum => Flag<T>.All.Where(flag => flags.HasFlag(flag.Value)).Select(flag => flag.Name);

    private static class Flag<T>
        where T : struct, Enum
    {
        public static readonly (T Value, string Name)[] All =
        [
            .. Enum.GetValues<T>()
                .Where(flag => !flag.Equals(default(T)))
                .Select(flag => (flag, flag.ToString().ToUpperInvariant())),
        ];
    }
}
