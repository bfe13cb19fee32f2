using System.Security.Cryptography;
using System.Text;

namespace UpfCups.Hosting.Output;

/// <summary>A script or style sheet that lies within a page, whose Content Security Policy names it by its hash.</summary>
internal static class InlineSource
{
    /// <summary>An embedded file, with its line ends made plain, as a browser hashes it so.</summary>
    public static string Read(string name)
    {
        using var file = new StreamReader(typeof(InlineSource).Assembly.GetManifestResourceStream(name)!);
        return file.ReadToEnd().ReplaceLineEndings("\n");
    }

    public static string Sha256(string source) => Convert.ToBase64String(SHA256.HashData(Encoding.UTF8.GetBytes(source)));
}
