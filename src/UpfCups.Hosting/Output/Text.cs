namespace UpfCups.Hosting.Output;

public static class Text
{
    private const int Longest = 400;

    /// <summary>One line that is safe on a terminal, of text that may quote a peer or a file.</summary>
    public static string OneLine(string text) =>
        string.Concat(text.Take(Longest).Select(c => char.IsControl(c) ? ' ' : c)) + (text.Length > Longest ? "..." : "");
}
