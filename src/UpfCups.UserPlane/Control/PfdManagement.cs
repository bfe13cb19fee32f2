using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Storage;
using UpfCups.UserPlane.Usage;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Control;

/// <summary>The PFD Management procedure (clause 6.2.5). No session is compiled again: its PDRs only name applications.</summary>
internal sealed class PfdManagement(Associations associations, ApplicationCatalog catalog, WorkerPool workers,
    SessionRegistry registry, PlanCache plans, BulkJobs jobs, StateWriter? stateWriter)
{
    public void Run(Request request, IeGroup ies)
    {
        // The Node ID is optional here.
        if (ies.Find(IeType.NodeId) is not null)
            associations.Require(ies, request.Path.Remote);
        else if (!associations.All.Any(association => association.Uses(request.Path.Remote.Address)))
            throw new PfcpException(Cause.NoEstablishedPfcpAssociation, "the sender has no association");

        (string Name, PfdContents[] Pfds)[] changes = ies.Find(IeType.ApplicationIdsPfds) is null
            ? [.. catalog.Provisioned.Select(name => (name, Array.Empty<PfdContents>()))]
            : [.. ies.Groups(IeType.ApplicationIdsPfds).GroupBy(application => application.Require(IeType.ApplicationId).AsText())
                .Select(application => (application.Key, Read(application)))];
        HashSet<string> deleted =
            [.. changes.Where(each => each.Pfds.Length == 0 && catalog.Has(each.Name)).Select(each => each.Name)];
        Replace(changes, request.Now);
        if (deleted.Count > 0)
            jobs.Start(new BulkJob((session, now) => Stop(session, deleted, now)), request.Now);
    }

    private void Replace((string Name, PfdContents[] Pfds)[] changes, long now)
    {
        (Signature[] before, Action replace) = (catalog.ByFlow, catalog.Prepare(changes));
        workers.WhileAllAreHeld(now, () =>
        {
            replace();
            bool hasNewFlows = catalog.ByFlow.Except(before).Any();
            Array.ForEach(workers.All, worker => worker.RefreshApplications(hasNewFlows));
        });
        plans.Clear();
        foreach ((string name, PfdContents[] pfds) in changes.Where(change => catalog.NumberOf(change.Name) != 0))
            stateWriter?.SaveApplication(name, pfds);
    }

    private PfdContents[] Read(IGrouping<string, IeGroup> application)
    {
        if (catalog.IsConfigured(application.Key))
            throw PfcpException.Incorrect(IeType.ApplicationId, $"'{application.Key}' is that of a configured application");
        try
        {
            PfdContents[] pfds = [.. application.SelectMany(ies => ies.Groups(IeType.PfdContext))
                .SelectMany(context => context.All(IeType.PfdContents).DefaultIfEmpty(context.Require(IeType.PfdContents)))
                .Select(PfdContents.Read)];

            // Skipping a custom or an empty PFD would widen the match.
            return Array.Exists(pfds, pfd => pfd.IsCustom) ? throw new FormatException("Custom PFD Content is not supported")
                : Array.Exists(pfds, pfd => pfd.Flows.Count + pfd.Urls.Count + pfd.Domains.Count == 0)
                ? throw new FormatException("it has no flow description, URL or domain name")
                : pfds;
        }
        catch (FormatException fault)
        {
            throw PfcpException.Incorrect(IeType.PfdContents, $"of '{application.Key}' cannot be used: {fault.Message}");
        }
    }

    private void Stop(Session session, HashSet<string> deleted, long now)
    {
        RuleSet rules = workers.Rules.TemplateOf(session.RulesRecord)?.Rules ?? session.Rules;
        if (!Array.Exists(rules.Pdrs, pdr => pdr.PredefinedRules.Length > 0 || deleted.Contains(pdr.Pdi.ApplicationId!)))
            return;
        using OpenSession open = registry.Open(session, now);
        foreach (ActivePdr pdr in open.State.Pdrs.Where(pdr => deleted.Contains(pdr.ApplicationId!)))
        {
            foreach (UrrState urr in open.State.UsageOf(pdr))
                urr.StopApplication(pdr.ApplicationId!);
        }
    }
}
