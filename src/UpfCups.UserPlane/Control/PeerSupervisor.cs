using System.Net;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Requests;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Keeps associations alive: starts those that are configured, sends heartbeats, and notices a restart or a long silence.
/// </summary>
internal sealed class PeerSupervisor(EngineOptions options, NodeIdentity identity, Associations associations,
    SessionTeardown teardown, RequestSender requests, IEngineOutput output, long started)
{
    /// <summary>How often an Association Setup Request goes to a restarted CP function that is not configured.</summary>
    private const int Invitations = 20;

    /// <summary>A timeout needs this many heartbeats without an answer, so that a pause of our own cannot cause one.</summary>
    private const int LeastSilentRounds = 2;

    private readonly Dictionary<PfcpPath, int> wanted =
        options.CpFunctions.Distinct().Where(path => !associations.IsOwn(path)).ToDictionary(path => path, _ => int.MaxValue);

    private readonly long interval = options.CpTimeout == 0
        ? options.HeartbeatInterval
        : Math.Min(options.HeartbeatInterval, options.CpTimeout / (LeastSilentRounds + 1));

    private IReadOnlyList<PfcpPath> named = [];
    private long nextRound = started;

    public long Deadline { get; private set; } = options.HeartbeatInterval == 0 ? Nanos.Never : started;

    private bool MayAsk => Deadline != Nanos.Never;

    public void RunTimer(long now)
    {
        foreach (Association silent in associations.All.Where(association => TimeoutOf(association) <= now).ToList())
        {
            teardown.End(silent, $"is lost: it has been silent for {(now - silent.LastHeard) / 1e9:0.#} s (cp-timeout)",
                SmfChangeReason.NotResponding, now);
        }

        if (now >= nextRound)
            RunRound(now);
        Deadline = associations.All.Select(association => Math.Max(now + 1, TimeoutOf(association))).Append(nextRound).Min();
    }

    public void Stop() => Deadline = Nanos.Never;

    /// <summary>Replaces the CP functions that are configured by name. A new one is invited at once.</summary>
    public void SetNamed(IReadOnlyList<PfcpPath> paths, long now)
    {
        foreach (PfcpPath gone in named.Except(paths).Except(options.CpFunctions))
            wanted.Remove(gone);
        foreach (PfcpPath path in paths.Except(named).Where(path => MayAsk && !associations.IsOwn(path)))
        {
            wanted[path] = int.MaxValue;
            if (associations.At(path.Remote) is null)
                Invite(path, now);
        }

        named = paths;
    }

    /// <summary>A later Recovery Time Stamp that cannot be trusted is checked with a heartbeat of our own.</summary>
    public void HeardHeartbeatRequest(IeGroup ies, uint sequenceNumber, PfcpPath path, long now)
    {
        long stamp = ies.Require(IeType.RecoveryTimeStamp).AsTime();
        if (associations.At(path.Remote) is not { } association)
            return;

        // Behind a NAT several entities share the datagram's source (clause 7.4.2.1). Another port may be another program's.
        IPAddress? given = ies.Find(IeType.SourceIpAddress) is { IsEmpty: false } source
            ? DualAddress.Read(source).OfFamily(path.Local.AddressFamily)
            : null;
        PfcpEntity? entity = association.Find(given ?? path.Remote.Address);
        bool isEntity = entity is not null && (path.Remote.Port == PfcpMessage.Port || path.Remote.Equals(association.SetUpFrom));
        entity ??= association.Find(path.Remote.Address)!;
        bool isLater = isEntity
            ? entity.Stamps.HearRequest(stamp, sequenceNumber, association.SetupStamp, now)
            : stamp > entity.Stamps.Started;
        if (isLater && isEntity && entity.Stamps.Repeats)
            Restarted(entity, stamp, now);
        else if (isLater && MayAsk)
            Ask(entity, now);
    }

    /// <param name="asked">The entity that was asked. The stamp is its own, whichever address answers.</param>
    public void HeardHeartbeatResponse(IeGroup ies, PfcpEntity asked, long now)
    {
        long stamp = ies.Require(IeType.RecoveryTimeStamp).AsTime();

        // Where CP functions share an address, only one of them has the PFCP port.
        if (!asked.Association.IsReleased && !associations.IsAnothers(asked.Association, asked.Path.Remote)
            && asked.Stamps.HearResponse(stamp))
        {
            Restarted(asked, stamp, now);
        }
    }

    /// <summary>Both sides may have asked at once, so an association that exists by now is left as it is.</summary>
    public void HeardSetupResponse(IeGroup ies, PfcpPath path, long now)
    {
        if ((Cause)ies.Require(IeType.Cause).AsByte() != Cause.RequestAccepted)
            return;
        var id = NodeId.Read(ies.Require(IeType.NodeId));
        if (associations.Find(id) is { } association)
        {
            associations.Describe(association, association.Profile.Read(ies));

            // The CP function may have set up from another address. A further Setup Request could end its sessions.
            if (association.HasRoomFor(path.Remote.Address))
                association.EntityAt(path).HasAcceptedSetup = true;
        }
        else
        {
            association =
                associations.SetUp(id, path, CpProfile.None.Read(ies), ies.Find(IeType.RecoveryTimeStamp)?.AsTime(), now);
            output.AssociationChanged($"association with {association} is set up, at this UP function's request", isFault: false);
        }

        identity.HearMarkingSupport(association, ies);
    }

    private long TimeoutOf(Association association) => options.CpTimeout == 0 || association.SilentRounds < LeastSilentRounds
        ? Nanos.Never
        : association.LastHeard + options.CpTimeout;

    private void RunRound(long now)
    {
        nextRound = now + interval;
        foreach (Association association in associations.All)
        {
            association.SilentRounds++;
            foreach (PfcpEntity entity in association.Watched)
                Ask(entity, now);
        }

        foreach ((PfcpPath path, int tries) in wanted.ToList())
        {
            bool associated = associations.All.Any(association => association.SetUpFrom.Address.Equals(path.Remote.Address)
                || (association.Find(path.Remote.Address) is { } at
                    && (at.HasAcceptedSetup || association.Profile.SetId is null)));
            if (tries != int.MaxValue && (associated || --wanted[path] == 0))
                wanted.Remove(path);
            if (!associated)
                Invite(path, now);
        }
    }

    /// <summary>
    /// Ends a restarted entity's sessions. The main entity's restart also ends those at addresses that have never answered.
    /// </summary>
    private void Restarted(PfcpEntity entity, long stamp, long now)
    {
        Association association = entity.Association;
        entity.Stamps.Restart(stamp);
        PfcpEntity[] lost = [.. association.Entities.Where(each =>
            each == entity || (entity == association.Main && each is { MissedHeartbeat: true, Stamps.Started: null }))];

        // A CP function with several addresses restarts at all of them with one stamp, but we hear of them one by one.
        if (association.Main.Stamps.Started != stamp || lost.Sum(each => each.Sessions) < association.Sessions
            || HasOthersToGoOn(association))
        {
            teardown.Abandon(association, session => Array.IndexOf(lost, session.Entity) >= 0,
                $"has lost a PFCP entity: {entity.Address} has restarted",
                SmfChangeReason.Failure, now);
            teardown.ForgetResponses(entity);
            return;
        }

        teardown.End(association, $"is lost: {association.NodeId} has restarted", SmfChangeReason.Failure, now);
        if (entity != association.Main)
            teardown.ForgetResponses(entity);
        if (!MayAsk)
            return;
        wanted.TryAdd(association.Main.Path, Invitations);
        Invite(association.Main.Path, now);
    }

    private static bool HasOthersToGoOn(Association association) => association.Profile.SetId is null
        && (association.Features.HasFlag(CpFunctionFeatures.Sset) || association.Profile.Alternatives.Length > 0)
        && association.Entities.Any(other => other != association.Main && !other.IsSilent);

    private void Ask(PfcpEntity entity, long now) =>
        requests.Send(entity, MessageType.HeartbeatRequest, now, identity.RecoveryTimeStamp);

    private void Invite(PfcpPath path, long now) =>
        requests.Send(new Association(new NodeId(path.Remote.Address.ToString()), path.Remote, path).Main,
            MessageType.AssociationSetupRequest, now,
                [identity.NodeId, identity.RecoveryTimeStamp, identity.Features, .. identity.Pools]);
}
