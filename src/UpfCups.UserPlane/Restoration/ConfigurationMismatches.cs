using System.Net;
using System.Runtime.InteropServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Restoration;

/// <summary>
/// Finds what stored sessions need and the configuration no longer has. The sessions are kept all the same, as their usage is
/// still to be billed.
/// </summary>
internal sealed class ConfigurationMismatches(NodeContext node)
{
    private readonly EngineOptions options = node.Options;
    private readonly Dictionary<IPAddress, int> pfcp = [], gtpu = [];
    private (int Sessions, SessionKey First) unpooled;

    /// <summary>The templates whose GTP-U addresses are all ours. Their sessions need not be unpacked.</summary>
    private readonly HashSet<RuleTemplate> fitting = [];

    public List<string> Warnings =>
    [
        .. pfcp.Where(each => !IsServed(each.Key)).Select(each => $"{each.Key} is the PFCP address of {each.Value} stored "
            + "sessions, and is not served now: their CP function cannot reach them there"),
        .. gtpu.Select(each => $"{each.Key} is the GTP-U address of {each.Value} stored sessions, and is not served now: "
            + "their peers cannot reach them there"),
        .. unpooled.Sessions == 0 ? [] : new[]
        {
            $"{unpooled.Sessions} stored sessions have UE addresses outside their network's ue-pool, such as "
                + $"{unpooled.First.ToPrefix()}, so no downlink reaches them",
        },
    ];

    public void Note(Session session, SessionRules stored)
    {
        CollectionsMarshal.GetValueRefOrAddDefault(pfcp, session.ReportPath.Local, out _)++;
        RuleTemplate? known = stored.Template;
        if (known is { IsShared: true } && fitting.Contains(known) && node.Networks.ArePooled(known, stored.Parameters))
            return;

        RuleSet rules = stored.Rules;
        if (stored.Template is { IsShared: true } && !ForeignAddresses(rules).Any())
            fitting.Add(stored.Template);
        foreach (IPAddress address in ForeignAddresses(rules))
            CollectionsMarshal.GetValueRefOrAddDefault(gtpu, address, out _)++;

        if (options.Networks.Count > 0 && rules.Pdrs.SelectMany(pdr => Unpooled(pdr, rules)).ToList() is [SessionKey first, ..])
            unpooled = (unpooled.Sessions + 1, unpooled.Sessions == 0 ? first : unpooled.First);
    }

    private bool IsServed(IPAddress local) =>
        options.OwnServices.Count == 0 || options.OwnServices.Contains(new IPEndPoint(local, PfcpMessage.Port));

    private IEnumerable<IPAddress> ForeignAddresses(RuleSet rules) => rules.Pdrs
        .SelectMany(pdr => pdr.Pdi.Tunnel?.Address.Usable ?? []).Where(address => !node.Local.IsOwn(address)).Distinct();

    private IEnumerable<SessionKey> Unpooled(Pdr pdr, RuleSet rules) =>
        pdr.Pdi is { Source: PfcpInterface.Core, Tunnel: null } && node.Networks.Of(pdr, rules) is var network
        && Array.FindAll(DataNetworks.Prefixes(pdr.Pdi, network), key => !node.Networks.IsPooled(key)) is [_, ..] outside
            ? outside.Except(options.AnnouncesRoutes ? UeRoutes.Of(pdr.Pdi, network) : [])
            : [];
}
