using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Compiling;

/// <summary>Works out what the GTP-U header of a PDR's packets holds beside its TEID.</summary>
internal readonly struct TunnelResolver(RuleSet rules, bool strict)
{
    /// <summary>The container is for a packet that came without one. The options say what becomes of a received one.</summary>
    public (PduSessionContainer Container, TunnelOptions Options) Resolve(Pdr pdr, Far far, Qer[] qers)
    {
        // A CP function that buffers downlink needs its headers (clause 5.3.3.2). Open5GS drops uplink that has any.
        if (far.Destination == PfcpInterface.CpFunction)
        {
            bool wraps = pdr.KeepsOuterHeader && (pdr.Pdi.Tunnel is not null || pdr.IsUplink);
            if (wraps || (pdr.IsUplink && !strict))
                return (default, new TunnelOptions { WrapsGPdu = wraps, CopiesDscp = far.CopiesDscp });
        }

        var options = new TunnelOptions { RelaysHeaders = true, CopiesDscp = far.CopiesDscp };
        bool downlink = IsDownlink(pdr, far);
        foreach (Qer qer in downlink ? qers : [])
        {
            options.PagingPolicy ??= qer.PagingPolicy;
            options.ServiceClass ??= qer.ServiceClass;
        }

        if (far.InterfaceType is { IsBefore5G: true })
            return (default, options with { PagingPolicy = null });
        if (QfiOf(qers) is { } qfi)
        {
            PduSessionContainer own = downlink
                ? PduSessionContainer.Downlink(qfi, Array.Exists(qers, qer => qer.ReflectiveQos))
                : PduSessionContainer.Uplink(qfi);
            return (own,
                options with { Received = pdr.DeletesContainer ? ReceivedContainer.Dropped : ReceivedContainer.Relabelled });
        }

        if (pdr.DeletesContainer)
            return (default, options);
        options.Received = downlink ? ReceivedContainer.RelayedAsDownlink : ReceivedContainer.Relayed;
        bool borrows = downlink && !pdr.IsUplink && far.Destination != PfcpInterface.CpFunction;
        return (borrows && ImpliedQfi(pdr) is { } implied ? PduSessionContainer.Downlink(implied) : default, options);
    }

    /// <summary>free5GC gives the session's QER a QFI too. The flow's own QER is the one that the fewest PDRs share.</summary>
    public byte? QfiOf(Qer[] qers)
    {
        (byte? qfi, int fewest) = (null, int.MaxValue);
        foreach (Qer qer in qers)
        {
            int users = 0;
            foreach (Pdr pdr in qers.Length > 1 ? rules.Pdrs : [])
                users += pdr.QerIds.AsSpan().Contains(qer.Id) ? 1 : 0;
            if (qer.Qfi is not null && users < fewest)
                (qfi, fewest) = (qer.Qfi, users);
        }

        return qfi;
    }

    private static bool IsDownlink(Pdr pdr, Far far) => far.Destination == PfcpInterface.Access
        || (far.Destination is null or PfcpInterface.CpFunction && !pdr.IsUplink)
        || far.InterfaceType is { ForwardsDownlink: true };

    /// <summary>
    /// A gNB drops a packet with no QFI. So a PDR without one takes the QFI of its FAR's other PDRs, or of the uplink. A session
    /// that has moved to EPS may still have its N3 PDRs, and gets no implied QFI.
    /// </summary>
    private byte? ImpliedQfi(Pdr pdr)
    {
        if (pdr.Pdi.Qfis is [byte own, ..])
            return own;
        if (strict || Array.Exists(rules.Pdrs, static other => other is { IsUplink: true, Pdi.InterfaceType.IsBefore5G: true }))
            return null;
        Pdr? uplink = null;
        foreach (Pdr other in rules.Pdrs)
        {
            foreach (uint id in other.FarId == pdr.FarId ? other.QerIds : [])
            {
                if (rules.Qer(id)?.Qfi is { } ofFar)
                    return ofFar;
            }

            if (other is { IsUplink: true, Pdi.Qfis.Length: > 0 } && (uplink is null || other.Precedence > uplink.Precedence))
                uplink = other;
        }

        return uplink?.Pdi.Qfis[0];
    }
}
