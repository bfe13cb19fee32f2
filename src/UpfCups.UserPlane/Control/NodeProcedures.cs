using System.Net;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Control;

/// <summary>Association Setup, Update and Release (clauses 6.2.6 to 6.2.8).</summary>
internal sealed class NodeProcedures(EngineOptions options, NodeIdentity identity, Associations associations,
    SessionTeardown teardown, RequestSender requests, IEngineOutput output)
{
    private const int Parps = 1;
    private const int Sarr = 1;
    private const int Urss = 2;
    private const int Psrei = 1;

    public void Setup(Request request, IeGroup ies)
    {
        var id = NodeId.Read(ies.Require(IeType.NodeId));
        long stamp = ies.Require(IeType.RecoveryTimeStamp).AsTime();
        CpProfile profile = CpProfile.None.Read(ies);
        IPAddress[]? retained = ies.Group(IeType.SessionRetentionInformation)?.All(IeType.CpPfcpEntityIpAddress)
            .SelectMany(ie => DualAddress.Read(ie).Usable).ToArray();

        Association? old = associations.Find(id);
        if (old is null && associations.All.Count >= Associations.MaxCount)
            throw new PfcpException(Cause.NoResourcesAvailable, $"the limit of {Associations.MaxCount} associations is reached");
        if (old is not null)
            Replace(old, request, stamp, retained);
        Association association = associations.SetUp(id, request.Path, profile, stamp, request.Now);
        if (old is null)
            output.AssociationChanged($"association with {association} is set up, at its request", isFault: false);
        Ie retention = old is not null && retained is not null ? Ie.Flags(IeType.PfcpAsRspFlags, Psrei) : default;
        request.Body.AddRange(
            [identity.Features, retention, .. identity.Pools, .. identity.HearMarkingSupport(association, ies)]);
    }

    public void Update(Request request, IeGroup ies)
    {
        Association association = associations.Require(ies, request.Path.Remote);
        associations.Describe(association, association.Profile.Read(ies));
        if (ies.Find(IeType.PfcpAuReqFlags) is { IsEmpty: false } flags && (flags.AsByte() & Parps) != 0)
        {
            // Clause 5.18.1: send the final reports, then URSS. The sessions of an SMF set stay (clause 5.22.3).
            if (associations.Siblings(association).Any())
                SayAllAreSent(request.Now);
            else
                teardown.TerminateAll(association, request, SayAllAreSent);
        }

        request.Body.AddRange(identity.HearMarkingSupport(association, ies));

        void SayAllAreSent(long now)
        {
            if (!association.IsReleased)
                requests.SendAfterReports(association, [identity.NodeId, Ie.Flags(IeType.AssociationReleaseRequest, Urss)], now);
        }
    }

    public void Release(Request request, IeGroup ies)
    {
        teardown.End(associations.Require(ies, request.Path.Remote), "is released, at its request", SmfChangeReason.Instructed,
            request.Now);
    }

    /// <summary>Before the final reports of a graceful release: tells CP functions with EPFAR to send no new sessions.</summary>
    public void PrepareRelease(long now)
    {
        foreach (Association association in associations.All)
        {
            output.AssociationChanged($"association with {association} is being released: this UP function stops; "
                + $"{Associations.Count(association.Sessions)} ended", isFault: false);
            if (association.Features.HasFlag(CpFunctionFeatures.Epfar))
                RequestUpdate(association, Ie.Flags(IeType.PfcpAuReqFlags, Parps), now);
        }
    }

    /// <summary>After the final reports: asks each CP function to release its association.</summary>
    public void RequestRelease(long now)
    {
        foreach (Association association in associations.All)
        {
            RequestUpdate(association,
                Ie.Flags(IeType.AssociationReleaseRequest,
                    Sarr | (association.Features.HasFlag(CpFunctionFeatures.Epfar) ? Urss : 0)), now);
        }
    }

    /// <summary>The CP function has started afresh. Its sessions go, unless it asks to keep them (clause 6.2.6.2.2).</summary>
    /// <param name="retained">The entities whose sessions stay. Empty stands for all.</param>
    private void Replace(Association old, Request request, long stamp, IPAddress[]? retained)
    {
        if (associations.IsAnothers(old, request.Path.Remote))
            throw new PfcpException(Cause.RequestRejected, $"the sender is another CP function than {old.NodeId}");
        bool hasRestarted = stamp != old.SetupStamp;
        string news = $"is replaced: it was set up again from {request.Path.Remote}, with "
            + $"{(hasRestarted ? "another" : "the same")} Recovery Time Stamp";
        if (retained is null && (hasRestarted || !options.Workarounds.HasFlag(Workarounds.KeepSessionsOnSetup)))
        {
            teardown.End(old, news, SmfChangeReason.Failure, request.Now);
            return;
        }

        old.CheckRoom(request.Path);
        if (retained is not null)
            teardown.ForgetResponses(old);
        teardown.Abandon(old, session => retained is { Length: > 0 } && session.Association == old && IsDropped(session),
            news, SmfChangeReason.None, request.Now);

        bool IsDropped(Session session) => !(retained.Contains(session.Entity.Address)
            || (!session.Binding.CpAddress.IsEmpty && session.Binding.CpAddress.Usable.Any(retained.Contains)));
    }

    private void RequestUpdate(Association association, Ie what, long now) =>
        requests.Send(association.Main, MessageType.AssociationUpdateRequest, now, identity.NodeId, what);
}
