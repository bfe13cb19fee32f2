using System.Net;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Usage;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Session Establishment, Modification and Deletion (clause 6.3). Each reads, checks and compiles; then it commits.
/// </summary>
internal sealed class SessionProcedures(EngineOptions options, WorkerPool workers, Associations associations,
    SessionRegistry registry, RulePlanner planner, EndpointAllocator allocator, SmfSets sets, BulkJobs jobs, ReportSender reports)
{
    /// <summary>Near the most that a UDP datagram holds.</summary>
    private const int LargestMessage = 65000;

    private const PfcpSmReqFlags NotSupported = PfcpSmReqFlags.Deteid | PfcpSmReqFlags.Hrsbom;

    private readonly SharedBindings bindings = new();
    private ulong established;

    public void Establish(Request request)
    {
        IeGroup ies = request.Ies;
        var cp = FSeid.Read(ies.Require(IeType.FSeid));
        request.CpSeid = cp.Seid;
        Association association = request.Association = associations.Require(ies, request.Path.Remote, establishes: true);
        if (options.State?.IsFull == true)
            throw new PfcpException(Cause.NoResourcesAvailable, "the disk of the state folder is full");
        if (registry.Sessions.Count >= options.MaxSessions)
            jobs.RunSlice(request.Now);
        if (registry.Sessions.Count >= options.MaxSessions)
            throw new PfcpException(Cause.NoResourcesAvailable, $"the limit of {options.MaxSessions} sessions is reached");
        association.CheckRoom(request.Path, cp);
        ies.Require(IeType.CreatePdr);
        if (options.Predefined.Rules.Fars.Length == 0)
            ies.Require(IeType.CreateFar);
        if (ies.Find(IeType.PdnType) is { IsEmpty: false } type && (type.AsByte() & 7) is 4 or 5)
            throw new PfcpException(Cause.ServiceNotSupported, "only IP sessions are supported", IeType.PdnType);
        var optional = new RuleReader(ies, default, request.Warnings);
        uint inactivityTimer = optional.Optional(IeType.UserPlaneInactivityTimer, 0u, ie => ie.AsUInt32());
        PfcpSeReqFlags flags = optional.Optional(IeType.PfcpSeReqFlags, PfcpSeReqFlags.None, ie => (PfcpSeReqFlags)ie.AsByte());
        if (flags.HasFlag(PfcpSeReqFlags.Hrsbom))
            throw new PfcpException(Cause.ServiceNotSupported, "HRSBOM is not supported", IeType.PfcpSeReqFlags);
        Binding binding = Binding.None.Read(ies);
        IPAddress told = options.PfcpRoles.Count == 0 ? request.Path.Local : Advertised(request.Path.Local);
        FqCsid[] own = binding.ConnectionSets.Length > 0 ? [new FqCsid(told, 1, FqCsid.UpFunction)] : [];
        if (own.Length > 0 || flags.HasFlag(PfcpSeReqFlags.Epri))
        {
            binding = binding with
            {
                ConnectionSets = [.. binding.ConnectionSets, .. own],
                IsExcludedFromRestoration = flags.HasFlag(PfcpSeReqFlags.Epri),
            };
        }

        planner.Begin(request, null);
        PfcpSmReqFlags sumpc = flags.HasFlag(PfcpSeReqFlags.Sumpc) ? PfcpSmReqFlags.Sumpc : 0;
        PreparedChange change = planner.Recall(request, null)
            ?? planner.Plan(request, null, new Directives(sumpc, inactivityTimer, [], flags.HasFlag(PfcpSeReqFlags.Resti)));

        ulong seid = allocator.ChooseSeid(request.Choices);
        PfcpEntity entity = associations.ReportsTo(association, cp.Address, request.Path);
        var session = new Session(seid, entity, cp.Seid, entity.PathFrom(request.Path.Local), workers.Rules, change.Worker)
        {
            Binding = bindings.Share(binding.Assigned(cp.Address, entity.Address)),
        };
        registry.Add(session, change, new UsageTimes(options.StopOfTrafficTime, NextTariffReportDelay()), request.Now);
        registry.Save(session);
        request.Body.Insert(0, new FSeid(seid, DualAddress.Of(told)).ToIe());
        foreach (FqCsid set in own)
            request.Body.Add(set.ToIe());
    }

    public void Modify(Request request) => Modify(Require(request), request, mayPost: true);

    /// <param name="mayPost">False if nobody would fill in the receipt of a posted change.</param>
    public void Modify(Session session, Request request, bool mayPost)
    {
        if (session.Deadline <= request.Now)
        {
            registry.Open(session, request.Now).Dispose();
            reports.Flush(request.Now);
        }

        IeGroup? ies = planner.Begin(request, session) ? null : request.Ies;
        (FSeid? cp, Association? successor, uint? reference) = ies is null ? default : ReadSessionIes(session, request, ies);
        PreparedChange change = planner.Recall(request, session) ?? planner.Plan(request, session, DirectivesOf(request));
        if (mayPost && ies is null && change.Plan is { Patch: not null, QueriedUrrs: [] } && request.Body.Count == 0)
        {
            request.Receipt = registry.Post(session, change, request.Now);
            return;
        }

        List<UsageReport>? due = registry.Change(session, change, request.Now, reference);

        // Reports that were due before a request leave before its response.
        reports.Flush(request.Now);
        if (ies is not null)
        {
            session.Binding = bindings.Share(session.Binding.Read(ies));
            TakeOver(session, successor!, request, ies, cp);
        }

        registry.Save(session);
        if (due is not null)
        {
            int room = options.MaxMessageSize - request.Body.Sum(ie => ie.Size);
            request.Body.AddRange(
                reports.ForResponse(session, due, IeType.UsageReportInModificationResponse, room, request.Now, out _));
        }
    }

    public void Delete(Request request)
    {
        (Session session, IeGroup ies) = (Require(request), request.Ies);
        FSeid? cp = new RuleReader(ies, default, request.Warnings).Value<FSeid?>(IeType.FSeid, null, ie => FSeid.Read(ie));
        TakeOver(session, SuccessorOf(session, request, ies, cp), request, ies, cp);
        List<UsageReport> last = registry.Close(session, UsageReportTrigger.Termr, request.Now);
        bool unanswered = session.UnansweredReports > 0;
        reports.Flush(request.Now);

        // A CP function without ARDR may not wait for further messages, so it gets all that one datagram can hold.
        int room = session.Association.Features.HasFlag(CpFunctionFeatures.Ardr) ? options.MaxMessageSize : LargestMessage;
        request.Body.AddRange(
            reports.ForResponse(session, last, IeType.UsageReportInDeletionResponse, room, request.Now, out bool more));
        request.Cause = more ? Cause.MoreUsageReportToSend : Cause.RequestAccepted;
        if (unanswered)
            request.Body.Add(Ie.Flags(IeType.PfcpSdRspFlags, 1));
    }

    private static uint[] Queried(RuleSet rules, IeGroup ies, PfcpSmReqFlags flags)
    {
        uint[] named = [.. ies.Groups(IeType.QueryUrr).Select(query => query.Require(IeType.UrrId).AsUInt32())];
        foreach (uint id in named)
            _ = rules.Urr(id) ?? throw PfcpException.RuleFailure(new RuleId(RuleType.Urr, id), "does not exist");
        return flags.HasFlag(PfcpSmReqFlags.Qaurr) ? Array.ConvertAll(rules.Urrs, urr => urr.Id) : named;
    }

    private Session Require(Request request)
    {
        Session session = registry.Sessions.Find(request.Message.Seid) is { } found && jobs.Finish(found, request.Now) ? found
            : throw new PfcpException(Cause.SessionContextNotFound, "no session has its SEID");
        request.Association = associations.ActingFor(session.Association, request.Path.Remote)
            ?? (IntroducesSender(request) ? session.Association : null)
            ?? throw new PfcpException(Cause.SessionContextNotFound, $"the session belongs to {session.CpNode}");
        request.CpSeid = session.CpSeid;
        return session;
    }

    /// <summary>An unknown PFCP entity may take a session over, by an F-SEID with its own address (clause 5.8.1).</summary>
    private bool IntroducesSender(Request request)
    {
        IPAddress sender = request.Path.Remote.Address;
        return request.Message.Type == MessageType.SessionModificationRequest
            && !associations.All.Any(other => other.Uses(sender))
            && request.Ies.Find(IeType.FSeid) is { IsEmpty: false } cp
            && FSeid.Read(cp).Address.Usable.Contains(sender);
    }

    private Association SuccessorOf(Session session, Request request, IeGroup ies, FSeid? cp)
    {
        Association successor = sets.Successor(session, request.Association!, ies, cp);
        if (cp is not null)
            successor.CheckRoom(request.Path, cp);
        return successor;
    }

    private void TakeOver(Session session, Association successor, Request request, IeGroup ies, FSeid? cp)
    {
        if (cp is not null || (ies.Find(IeType.NodeId) is not null && successor.Profile.SetId is not null))
            sets.TakeOver(session, successor, cp, request.Path);
        request.CpSeid = session.CpSeid;
    }

    /// <summary>What a modification says of the session's CP function, and its Query URR Reference.</summary>
    private (FSeid? Cp, Association? Successor, uint? Reference) ReadSessionIes(Session session, Request request, IeGroup ies)
    {
        var optional = new RuleReader(ies, default, request.Warnings);
        FSeid? cp = optional.Value<FSeid?>(IeType.FSeid, null, ie => FSeid.Read(ie));
        Association successor = SuccessorOf(session, request, ies, cp);

        // Read now to refuse faulty IEs, and again after the change, as a report may move the session in between.
        _ = session.Binding.Read(ies);
        return (cp, successor, optional.Optional<uint?>(IeType.QueryUrrReference, null, ie => ie.AsUInt32()));
    }

    private Directives DirectivesOf(Request request)
    {
        PfcpSmReqFlags flags = Directives.FlagsIn(request.Ies);
        if (flags.HasFlag(PfcpSmReqFlags.Sumpc | PfcpSmReqFlags.Rumuc))
            throw PfcpException.Incorrect(IeType.PfcpSmReqFlags, "has both SUMPC and RUMUC");
        if ((flags & NotSupported) != 0)
            throw new PfcpException(Cause.ServiceNotSupported, $"{flags & NotSupported} is not supported", IeType.PfcpSmReqFlags);
        var reader = new RuleReader(request.Ies, default, request.Warnings);
        uint? inactivityTimer =
            reader.Has(IeType.UserPlaneInactivityTimer) ? reader.Number(IeType.UserPlaneInactivityTimer, 0u) : null;
        return new Directives(flags, inactivityTimer, Queried(planner.Rules, request.Ies, flags));
    }

    private IPAddress Advertised(IPAddress local) =>
        options.PfcpRoles.FirstOrDefault(role => role.Address.Equals(local))?.Told ?? local;

    /// <summary>30 to 60 seconds. Steps of the golden ratio spread any number of sessions evenly over that span.</summary>
    private long NextTariffReportDelay() =>
        (30 * Nanos.Second) + (long)Math.BigMul(established++ * 0x9E3779B97F4A7C15, 30 * Nanos.Second, out _);
}
