using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Provisioning;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Control;

/// <summary>What a Session Report Response does to its session (clause 7.5.9).</summary>
internal sealed class ReportResponses(Associations associations, SessionRegistry registry, SessionProcedures procedures,
    RulePlanner planner, SmfSets sets, BulkJobs jobs, SessionTeardown teardown, ReportSender reports)
{
    private const int Drobu = 1;

    /// <summary>The size of a response that has only its Cause, as nearly all have.</summary>
    private const int BareSize = 21;

    public void Heard(Session session, Cause cause, Request response)
    {
        if ((cause == Cause.RequestAccepted && response.Message.Octets.Length == BareSize) || !jobs.Finish(session, response.Now))
            return;
        if (cause == Cause.SessionContextNotFound)
        {
            teardown.Discard(session, response.Now);
            response.Warnings.Add($"{session.CpNode} does not know a session that reported to it, so that session has ended");
            return;
        }

        IeGroup ies = response.Ies;
        if (cause < Cause.RequestRejected)
        {
            ChangeSmf(session, response, ies);
            ChangeTunnel(session, response, ies);
        }

        ChangeBuffering(session, response, ies);
    }

    private void ChangeSmf(Session session, Request response, IeGroup ies)
    {
        Binding binding = session.Binding.Read(ies);
        FSeid? cp = ies.Find(IeType.FSeid) is { IsEmpty: false } ie ? FSeid.Read(ie) : null;
        if (cp is null && ReferenceEquals(binding, session.Binding))
            return;
        Association sender = associations.ActingFor(session.Association, response.Path.Remote) ?? session.Association;
        Association successor = sets.Successor(session, sender, ies, cp);
        successor.CheckRoom(response.Path, cp);
        session.Binding = binding;
        if (cp is not null)
            sets.TakeOver(session, successor, cp, response.Path);
        registry.Save(session);
    }

    /// <summary>An N4-u F-TEID does what an Update FAR would do to each FAR that sends to the SMF.</summary>
    private void ChangeTunnel(Session session, Request response, IeGroup ies)
    {
        if (ies.Find(IeType.FTeid) is not { IsEmpty: false } ie)
            return;
        if (FTeid.Read(ie) is not { Choose: null, Address.IsEmpty: false } tunnel)
            throw PfcpException.Incorrect(IeType.FTeid, "has no address");
        Ie forwarding = Ie.Group(IeType.UpdateForwardingParameters, new OuterHeaderCreation(tunnel.Teid, tunnel.Address).ToIe());
        Ie[] updates =
            [.. session.Rules.Fars.Where(far => far is { Destination: PfcpInterface.CpFunction, OuterHeader: not null })
            .Select(far => Ie.Group(IeType.UpdateFar, Ie.Number(IeType.FarId, far.Id), forwarding))];
        var modification = PfcpMessage.Create(MessageType.SessionModificationRequest, session.Seid, 0, updates);
        Request request = new Request().Begin(modification, response.Path, response.Now);
        request.Association = session.Association;
        procedures.Modify(session, request, mayPost: false);
        response.Warnings.AddRange(request.Warnings);
    }

    private void ChangeBuffering(Session session, Request response, IeGroup ies)
    {
        bool drops = ies.Find(IeType.PfcpSrRspFlags) is { IsEmpty: false } flags && (flags.AsByte() & Drobu) != 0;
        IeGroup? update = ies.Group(IeType.UpdateBarInReportResponse);
        if (update is not null)
        {
            var id = new RuleId(RuleType.Bar, update.Require(IeType.BarId).AsByte());
            Bar Updated(RuleSet rules) => (rules.Bar(id.Id) ?? throw PfcpException.RuleFailure(id, "does not exist"))
                .Read(new RuleReader(update, id, response.Warnings));
            PreparedChange change = planner.Plan(session, rules => RuleChange.OfBar(rules, Updated(rules), update),
                new Directives(drops ? PfcpSmReqFlags.Drobu : 0, null, []), response.Now);
            if (registry.Change(session, change, response.Now) is { } due)
                reports.Queue(session, due, response.Now);
            registry.Save(session);
        }
        else if (drops)
        {
            using OpenSession open = registry.Open(session, response.Now);
            open.Updater.DiscardBuffer(open.State, open.Now);
        }
    }
}
