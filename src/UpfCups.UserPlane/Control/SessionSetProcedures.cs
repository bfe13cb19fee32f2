using System.Net;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Session Set Deletion and Modification (clauses 7.4.6 and 7.4.7). Each reaches the sessions of a whole SMF set.
/// </summary>
internal sealed class SessionSetProcedures(Associations associations, BulkJobs jobs, SessionTeardown teardown, SmfSets sets)
{
    public void Delete(Request request, IeGroup ies)
    {
        Association association = associations.Require(ies, request.Path.Remote);
        HashSet<ConnectionSet> named = ConnectionSets(ies);
        HashSet<Association> set = SetOf(association);
        (PfcpEntity? Entity, Binding? Binding, bool IsNamed) last = default;
        teardown.Abandon(IsNamed, SmfChangeReason.None, request.Now);

        // Every session is judged before the response, and most have the same entity and binding as the one before.
        bool IsNamed(Session session)
        {
            if (session.Entity != last.Entity || !ReferenceEquals(session.Binding, last.Binding))
                last = (session.Entity, session.Binding, IsIn(session, named) && set.Contains(session.Association));
            return last.IsNamed;
        }
    }

    public void Modify(Request request, IeGroup ies)
    {
        Association association = associations.Require(ies, request.Path.Remote);

        // A first pass only validates, and admits no new address, as the request may yet be refused.
        Changes(admits: false);
        (Predicate<Session> Selects, PfcpEntity To)[] changes = Changes(admits: true);
        HashSet<Association> set = SetOf(association);

        // Selecting each session's change takes much longer than marking it, so that is left to the job's slices.
        var job = new BulkJob((_, _) => { }) { Selects = session => set.Contains(session.Association), Settles = Move };
        jobs.Start(job with { Request = request.Copy() }, request.Now);

        bool Move(Session session)
        {
            if (Array.Find(changes, change => change.Selects(session)).To is { } to)
                sets.Move(session, to, SmfChangeReason.Instructed);
            return true;
        }

        (Predicate<Session>, PfcpEntity)[] Changes(bool admits) =>
            [.. ies.Groups(IeType.SessionChangeInfo, mandatory: true).Select(info => (Selection(info), Target(info, admits)))];

        PfcpEntity Target(IeGroup info, bool admits) => associations.EntityOf(association,
                DualAddress.Read(info.Require(IeType.AlternativeSmfIpAddress)), request.Path.Local, admits)
            ?? throw PfcpException.Incorrect(IeType.AlternativeSmfIpAddress, "has no address that this UP function can reach");
    }

    private static HashSet<ConnectionSet> ConnectionSets(IeGroup ies)
    {
        HashSet<ConnectionSet> named = [];
        foreach (Ie ie in ies.All(IeType.FqCsid))
        {
            foreach (FqCsid set in FqCsid.Read(ie))
                named.Add(new ConnectionSet(set.Node, set.Csid));
        }

        return named;
    }

    private static bool IsIn(Session session, HashSet<ConnectionSet> named)
    {
        foreach (FqCsid set in session.Binding.ConnectionSets)
        {
            if (named.Contains(new ConnectionSet(set.Node, set.Csid)))
                return true;
        }

        return false;
    }

    private static Predicate<Session> Selection(IeGroup info)
    {
        HashSet<ConnectionSet> named = ConnectionSets(info);
        HashSet<string?> groups = [.. info.All(IeType.GroupId).Select(Binding.ReadGroupId)];
        HashSet<IPAddress> addresses = [.. info.All(IeType.CpIpAddress).SelectMany(ie => DualAddress.Read(ie).Usable)];
        if (named.Count + groups.Count + addresses.Count == 0)
            throw new PfcpException(Cause.ConditionalIeMissing, "a SessionChangeInfo names no sessions", IeType.FqCsid);
        return session => IsIn(session, named) || groups.Contains(session.Binding.GroupId)
            || addresses.Overlaps(session.CpFSeid.Address.Usable);
    }

    /// <summary>An SMF's whole set: sessions that it left belong to the others now, but keep their old F-SEID.</summary>
    private HashSet<Association> SetOf(Association association) => [association, .. associations.Siblings(association)];

    /// <summary>A class, because a set of structs is not precompiled, and the JIT would hold up all PFCP for it.</summary>
    private sealed record ConnectionSet(IPAddress Node, ushort? Csid);
}
