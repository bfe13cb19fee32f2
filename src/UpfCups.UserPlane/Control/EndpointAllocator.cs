using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Control;

/// <summary>Chooses SEIDs and F-TEIDs, and checks those that the CP function chose (clause 5.5).</summary>
internal sealed class EndpointAllocator(SessionOwner owner, EngineOptions options)
{
    // Far from the small numbers that recorded UP functions give out.
    private ulong counter = 0x7F000000;

    public ulong ChooseSeid(Choices? choices)
    {
        ulong seid = choices?.Seid ?? 0;
        while (seid == 0 || owner.Sessions.Find(seid) is not null)
            seid = NextIdentifier();
        return seid;
    }

    /// <summary>Fills in every endpoint that the request left to us, and gives the IEs that tell the CP function.</summary>
    public List<Ie> Assign(RuleChange change, Session? session, Choices? choices)
    {
        List<Ie> told = [];
        Pdr[] pdrs = [.. change.After.Pdrs];
        for (int i = 0; i < pdrs.Length; i++)
        {
            Pdr pdr = pdrs[i];
            if (!change.Touches(RuleType.Pdr, pdr.Id))
                continue;
            FTeid? tunnel = pdr.Pdi.Tunnel is { Choose: { } choice, Address.IsEmpty: true }
                ? ChooseTunnel(pdr, choice, [.. pdrs, .. change.Before.Pdrs], choices)
                : null;
            UeIpAddress[]? addresses = Array.Exists(pdr.Pdi.UeAddresses, ue => ue.ChooseV4 || ue.ChooseV6) ? ChooseAddresses(pdr, pdrs, choices) : null;
            if (tunnel is not null || addresses is not null)
            {
                pdrs[i] = pdr with { Pdi = pdr.Pdi with { Tunnel = tunnel ?? pdr.Pdi.Tunnel, UeAddresses = addresses ?? pdr.Pdi.UeAddresses } };
                told.Add(Ie.Group(change.Created.Contains(new RuleId(RuleType.Pdr, pdr.Id)) ? IeType.CreatedPdr : IeType.UpdatedPdr,
                [
                    Ie.Number(IeType.PdrId, pdr.Id, 2),
                    tunnel is null ? default : (tunnel with { Choose = null }).ToIe(),
                    .. (addresses ?? []).Select(address => (address with { IsDestination = false }).ToIe()),
                ]));
            }

            Check(pdrs[i], session, change.Warnings);
        }

        change.After = change.After with { Pdrs = pdrs };
        return told;
    }

    private static PfcpException Failure(Pdr pdr, string why, IeType offendingIe) =>
        PfcpException.RuleFailure(new RuleId(RuleType.Pdr, pdr.Id), why, offendingIe);

    private static UeIpAddress[] ChooseAddresses(Pdr pdr, Pdr[] all, Choices? choices) =>
        choices?.UeAddresses.GetValueOrDefault(pdr.Id) ?? choices?.UeAddresses.Values.FirstOrDefault()
        ?? Array.Find(all, other => other.Pdi.UeAddresses is [{ ChooseV4: false, ChooseV6: false }, ..])?.Pdi.UeAddresses
        ?? throw Failure(pdr, "asks the UP function to choose the UE's address, which is not supported", IeType.UeIpAddress);

    /// <summary>A CHOOSE ID holds for the whole session, not for one request alone: Open5GS relies on that for a new QoS flow.</summary>
    private FTeid ChooseTunnel(Pdr pdr, FTeidChoice choice, Pdr[] known, Choices? choices)
    {
        if (choices?.Tunnels.GetValueOrDefault(pdr.Id) is { } recorded)
            return recorded with { Choose = choice };
        if (choice.Id is not null && Array.Find(known, other => other.Pdi.Tunnel is { Address.IsEmpty: false } it && it.Choose?.Id == choice.Id) is { } same)
            return same.Pdi.Tunnel!;

        DualAddress own = owner.Local.Preferred;
        bool either = !choice.V4 && !choice.V6;
        DualAddress address = (choice.V4 || either) && own.V4 is not null ? new DualAddress(own.V4, null)
            : (choice.V6 || either) && own.V6 is not null ? new DualAddress(null, own.V6)
            : throw Failure(pdr, "asks for an F-TEID in an address family that this UP function does not have", IeType.FTeid);
        uint teid;
        do
            teid = (uint)NextIdentifier();
        while (teid == 0 || owner.SessionOf(SessionKey.Tunnel(teid)) is not null || Array.Exists(known, other => other.Pdi.Tunnel?.Teid == teid));
        return new FTeid(teid, address) { Choose = choice };
    }

    private void Check(Pdr pdr, Session? session, List<string> warnings)
    {
        if (pdr.Pdi.Tunnel is not { } tunnel)
            return;
        if (owner.SessionOf(SessionKey.Tunnel(tunnel.Teid)) is { } holder && holder != session)
            throw Failure(pdr, $"has TEID 0x{tunnel.Teid:x}, which belongs to another session", IeType.FTeid);
        if (!tunnel.Address.Usable.Any(owner.Local.IsOwn))
            warnings.Add($"an F-TEID names {tunnel.Address}, where this UP function does not serve GTP-U");
    }

    private ulong NextIdentifier() => options.Identifiers?.Invoke() ?? ++counter;
}
