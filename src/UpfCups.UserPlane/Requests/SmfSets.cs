using System.Net;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Storage;

namespace UpfCups.UserPlane.Requests;

/// <summary>
/// Passes sessions from one PFCP entity to another, of the same CP function or of its SMF set (clause 5.22). A move sends
/// nothing: the new SMF learns of a session from its next report.
/// </summary>
internal sealed class SmfSets(Associations associations, SessionTable sessions, RemoteTunnels tunnels, StateWriter? stateWriter)
{
    /// <summary>The association that a message's Node ID or F-SEID gives a session to.</summary>
    /// <param name="sender">The association that the message came through.</param>
    public Association Successor(Session session, Association sender, IeGroup ies, FSeid? cp)
    {
        Association owner = session.Association;
        if (owner.Profile.SetId is null)
            return owner;
        IEnumerable<Association> set = associations.Siblings(owner).Prepend(owner);
        if (ies.Find(IeType.NodeId) is { IsEmpty: false } ie && NodeId.Read(ie) is var id)
        {
            return set.FirstOrDefault(member => member.NodeId == id)
                ?? throw new PfcpException(Cause.NoEstablishedPfcpAssociation, $"{id} is not of the session's SMF set");
        }

        return cp is not { } named ? owner
            : set.Prepend(sender).FirstOrDefault(member => named.Address.Usable.Any(member.Uses)) ?? sender;
    }

    /// <summary>The CP function has said who controls the session now. The caller saves it.</summary>
    /// <param name="cp">Null if the SEID stays.</param>
    public void TakeOver(Session session, Association successor, FSeid? cp, PfcpPath heardOn)
    {
        if (cp is null && successor == session.Association && session.Binding.MovedFor == 0)
            return;
        PfcpEntity entity = cp is not null || successor.Uses(heardOn.Remote.Address)
            ? associations.ReportsTo(successor, cp?.Address ?? default, heardOn)
            : successor.Main;
        Point(session, entity, heardOn.Local);
        session.CpSeid = cp?.Seid ?? session.CpSeid;
        session.Binding = session.Binding.Assigned(cp?.Address ?? default, entity.Address);
    }

    /// <summary>False if no other entity can have the session.</summary>
    public bool MoveAway(Session session, SmfChangeReason reason)
    {
        Association owner = session.Association;
        if (session.Binding.IsExcludedFromRestoration && reason != SmfChangeReason.Instructed)
            return false;

        if (session.Binding.Alternatives.Length == 0 && !owner.HasOtherSmfs)
            return false;

        // Once the association is gone, a silent SMF is better than none.
        IEnumerable<PfcpEntity> others = Candidates(session).Where(entity => entity != session.Entity
            && !entity.Association.IsReleased && entity.Path.Local.AddressFamily == entity.Address.AddressFamily);

        // An SMF that has set its association up anew does not get back the sessions that it lost.
        if (owner.IsReleased && sessions.Has(session))
            others = others.Where(entity => entity.Association.NodeId != owner.NodeId);
        PfcpEntity? next = others.FirstOrDefault(entity => !entity.IsSilent) ?? others.FirstOrDefault(_ => owner.IsReleased);
        if (next is null)
            return false;
        Move(session, next, reason);
        return true;
    }

    /// <summary>The entity at an Alternative SMF IP Address. Null if it cannot be reached.</summary>
    public PfcpEntity? Named(Association association, Ie alternative, IPAddress local) =>
        associations.EntityOf(association, DualAddress.Read(alternative), local);

    public void Move(Session session, PfcpEntity to, SmfChangeReason reason)
    {
        if (to == session.Entity)
            return;
        session.Binding = session.Binding with { CpAddress = session.CpFSeid.Address, MovedFor = reason };
        Point(session, to, session.ReportPath.Local);
        if (sessions.Has(session))
            stateWriter?.SaveRules(session);
    }

    /// <summary>The entities that could take a session, best first. Their order varies, to spread the sessions.</summary>
    private IEnumerable<PfcpEntity> Candidates(Session session)
    {
        Association owner = session.Association;
        IPAddress local = session.ReportPath.Local;
        AlternativeSmf[] named = session.Binding.Alternatives is { Length: > 0 } own ? own : owner.Profile.Alternatives;
        foreach (IGrouping<bool, AlternativeSmf> rank in named.GroupBy(each => each.IsPreferred))
        {
            foreach (PfcpEntity entity in Spread(rank.Select(each => associations.EntityOf(owner, each.Address, local))))
                yield return entity;
        }

        IEnumerable<PfcpEntity> ofSet = owner.Features.HasFlag(CpFunctionFeatures.Sset) ? owner.Entities : [];
        foreach (PfcpEntity entity in Spread(ofSet.Concat(associations.Siblings(owner).Select(sibling => sibling.Main))))
            yield return entity;

        IEnumerable<PfcpEntity> Spread(IEnumerable<PfcpEntity?> some)
        {
            PfcpEntity[] all = [.. some.OfType<PfcpEntity>().Where(entity => entity != session.Entity)];
            return all.Select((_, i) => all[(i + session.Index) % all.Length]);
        }
    }

    /// <summary>Points a session at an entity. An ended session may still have a report to deliver, but is not counted.</summary>
    private void Point(Session session, PfcpEntity to, IPAddress local)
    {
        if (sessions.Has(session))
        {
            if (to.Association != session.Association)
                tunnels.Transfer(session, to.Association);
            session.Entity.Sessions--;
            to.Sessions++;
        }

        session.Entity = to;
        session.ReportPath = local.AddressFamily == to.Address.AddressFamily ? to.PathFrom(local) : to.Path;
    }
}
