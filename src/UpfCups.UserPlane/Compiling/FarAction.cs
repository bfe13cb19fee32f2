using System.Text;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>A FAR, compiled for one PDR. With no FAR it is the default for a spent quota.</summary>
internal readonly record struct FarAction(Far? Far, Forwarding Forwarding, Tunnel Tunnel)
{
    public static FarAction QuotaExhausted => new(null, new Forwarding { Verdict = Verdict.QuotaExhausted }, default);

    public Framing Framing { get; init; }

    /// <summary>For a FAR that drops uplink, and answers what is HTTP.</summary>
    public Redirect? Redirect { get; init; }

    /// <summary>The action that a PDR's hot record holds.</summary>
    public static FarAction Of(ref Entry entry, in PdrRecord record) => record.Forwarding.Encapsulation switch
    {
        Encapsulation.None or Encapsulation.Prebuilt => new(null, record.Forwarding, default),
        Encapsulation.Framed => new(null, record.Forwarding, default) { Framing = Entry.At<Framing>(ref entry, record.Exit) },
        _ => new(null, record.Forwarding, Entry.At<Tunnel>(ref entry, record.Exit)),
    };

    /// <summary>The FAR sends packets, or redirection answers, into a tunnel.</summary>
    public bool HasTunnel =>
        Forwarding.Encapsulation is Encapsulation.Tunnel or Encapsulation.ExtendedTunnel || Redirect is not null;
}

/// <summary>A FAR's Redirect Information, compiled.</summary>
/// <param name="WayBack">How the answers reach the UE.</param>
internal sealed record Redirect(byte[] Response, FarAction WayBack)
{
    public static Redirect To(string url, FarAction wayBack) => new(Encoding.UTF8.GetBytes(
        $"HTTP/1.1 302 Found\r\nLocation: {url}\r\nCache-Control: no-store\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"),
        wayBack);
}
