using UpfCups.Hosting.Output;

namespace UpfCups.Hosting.Http;

/// <summary>The status page, and the policy by which a browser runs its one script and loads nothing else.</summary>
internal sealed class StatusPage
{
    public StatusPage()
    {
        Text = InlineSource.Read("status.html");
        Policy = $"default-src 'none'; connect-src 'self'; img-src data:; script-src {HashOf("script")}; "
            + $"style-src {HashOf("style")}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
    }

    public string Text { get; }

    public string Policy { get; }

    private string HashOf(string element)
    {
        string content = Text.Split($"<{element}>")[1].Split($"</{element}>")[0];
        return $"'sha256-{InlineSource.Sha256(content)}'";
    }
}
