using System.Net;
using UpfCups.Hosting.Configuration;

namespace UpfCups.Hosting.Http;

/// <summary>Where <c>--http</c> listens, and the token that it asks for.</summary>
public sealed record HttpOptions(IPEndPoint Endpoint, string? Token)
{
    public const string DefaultPort = "9090";
    private const int ShortestToken = 16;

    /// <summary>A port alone is on loopback.</summary>
    public static IPEndPoint ReadEndpoint(string text) => Values.ListenEndpoint(text);

    /// <exception cref="InputException">It needs a token, and has none that will do.</exception>
    internal static HttpOptions? From(Settings settings)
    {
        if (settings.Http is not { } endpoint)
            return null;
        if (settings.HttpTokenFile is not { } path)
        {
            return IPAddress.IsLoopback(endpoint.Address)
                ? new HttpOptions(endpoint, null)
                : throw new InputException($"--http {endpoint} is not on loopback, so it needs --http-token-file");
        }

        try
        {
            using var file = new StreamReader(path);
            char[] text = new char[1024];
            string token = new string(text, 0, file.ReadBlock(text)).Trim();
            return token.Length is >= ShortestToken and <= 512 && token.All(each => each is > ' ' and <= '~')
                ? new HttpOptions(endpoint, token)
                : throw new InputException($"{path} must hold one word of {ShortestToken} to 512 ASCII characters");
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException)
        {
            throw new InputException($"cannot read {path}: {FileFaults.Describe(fault)}");
        }
    }

    /// <summary>Never with the token.</summary>
    public override string ToString() => Endpoint.ToString();
}
