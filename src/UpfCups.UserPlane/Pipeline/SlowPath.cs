using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>
/// For a packet that may cause a report, buffering or a quota action. In order: gates and FAR, quotas, bit rate, count, forward.
/// </summary>
internal sealed class SlowPath(SessionUpdater updater, PacketBuffer buffer, GtpuSignalling signalling, FarExecutor executor,
    HttpRedirect http, SignatureSets signatureSets, PacketCounters counters, EngineOptions options)
{
    /// <summary>Decides a packet that the fast path passed over. True if it is forwarded, and needs no follow-up.</summary>
    public bool Run(in Batch one)
    {
        ref Packet packet = ref one.Packets[0];
        if (packet.Verdict is Verdict.Forwarded or Verdict.BitRateExceeded)
        {
            one.Contexts[0].Entry.Record.LastPacket = one.Now;
            packet.Verdict = Decide(one.Memory, ref packet, one.Parsed[0], one.Contexts[0], one.Now, released: false);
        }

        return packet.Verdict == Verdict.Forwarded && packet.Hop < Router.Sent;
    }

    /// <summary>A drop that no URR watches is decided without unpacking the session.</summary>
    /// <param name="released">The packet comes from the session's buffer.</param>
    public Verdict Decide(
        Span<byte> memory, ref Packet packet, in UserPacket user, in PacketContext context, long now, bool released)
    {
        if (context.Pdr == 0)
            return Verdict.NoMatchingPdr;
        Verdict verdict = packet.Verdict == Verdict.Forwarded ? context.Record.Forwarding.Verdict : packet.Verdict;
        return verdict >= Verdict.Malformed && (context.Record.Traits & PdrTraits.WatchesDrops) == 0
            ? verdict
            : Handle(memory, ref packet, user, ref context.Entry.Record, context.Record, now, released);
    }

    private static Flow FlowOf(in UserPacket user, bool uplink)
    {
        bool ports = (user.Fields & UserPacket.HasPorts) != 0;
        var source = new UdpEndpoint(user.Ip.Source, ports ? user.SourcePort : (ushort)0);
        var destination = new UdpEndpoint(user.Ip.Destination, ports ? user.DestinationPort : (ushort)0);
        return uplink ? new Flow(destination, source, user.Ip.Protocol) : new Flow(source, destination, user.Ip.Protocol);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private Verdict Handle(
        Span<byte> memory, ref Packet packet, in UserPacket user, ref Entry entry, in PdrRecord record, long now, bool released)
    {
        SessionState session = updater.OpenForPacket(updater.SessionOf(entry), now);
        ActivePdr pdr = session.Pdrs[record.Index];
        PdrUsage urrs = session.UsageOf(pdr);
        Flow flow = FlowOf(user, pdr.IsUplink);
        byte network = pdr.IsUplink ? record.Forwarding.Network : packet.Network;
        session.Settle(now);
        foreach (UrrState urr in urrs)
        {
            // A packet from the buffer was seen when it arrived.
            if (released)
                break;
            urr.Observe(pdr.IsUplink, user.Ip.Length, 1, now);
            if (pdr.IsWildcard)
                (session.Session.Unsolicited ??= new UnsolicitedReports(options)).Seen(urr, pdr, flow, network, now);
            else
                urr.DetectStart(pdr.ApplicationId, flow, now);
        }

        ReadOnlySpan<byte> outer = user.OuterHeaders(memory, packet);
        FarAction action = FarAction.Of(ref entry, record) with { Far = pdr.Far, Redirect = pdr.Redirect };
        if (action.Forwarding.Verdict == Verdict.Forwarded)
            action = CheckQuotas(urrs, action, user, outer, released);
        Verdict verdict = action.Forwarding.Verdict;
        FramedEgress framed = default;
        if (verdict == Verdict.Forwarded)
        {
            action = urrs.Marking(action);
            packet.Network = action.Forwarding.Network;
            packet.Hop = executor.Route(action, user, outer, released, out framed);
            verdict = Admit(packet.Hop, user, ref entry, record, now);
        }

        if (verdict == Verdict.Forwarded)
        {
            Count(session, pdr, user, flow, now);
            if ((record.Traits & PdrTraits.CountsOverlap) != 0 && record.OverlapAt(ref entry, user.Mark) is not 0 and int overlap)
                session.MirrorOverlap(ref Entry.At<OverlapCount>(ref entry, overlap), user);
            if (executor.Router.Checks.LowersTtl)
                RouterChecks.LowerTtl(memory, packet, user, action.Forwarding);
            executor.Rewrite(memory, ref packet, action, user, framed, now);
        }
        else if (action.Redirect is { } redirect
            && http.TryAnswer(redirect, memory.Slice(packet.Offset, packet.Length), user, now))
        {
            verdict = Verdict.Redirected;
        }
        else if (verdict == Verdict.Buffered)
        {
            verdict = Buffer(session, pdr, action.Far!, user,
                memory.Slice(packet.Offset - outer.Length, outer.Length + packet.Length), now);
        }

        if (!pdr.IsUplink && (verdict is Verdict.FarDrop or Verdict.BufferFull
            || (verdict == Verdict.QuotaExhausted && action.Far is not null)))
        {
            CountDropped(session, pdr, user.Ip.Length, now);
        }

        updater.Conclude(session, now);
        return verdict;
    }

    /// <summary>The strictest action among the URRs that have no quota for this packet, or null if there is none.</summary>
    private FarAction? QuotaAction(PdrUsage urrs, in UserPacket user)
    {
        FarAction? strictest = null;
        foreach (UrrState urr in urrs)
        {
            KeepStrictest(urr, urrs.Pdr, user, ref strictest);
            foreach (PoolShare share in urr.Shares)
                KeepStrictest(share.Pool, urrs.Pdr, user, ref strictest);
        }

        return strictest;
    }

    /// <summary>A FAR that drops outranks the default drop, so that DROTH does not depend on the order of the URRs.</summary>
    private void KeepStrictest(UrrState urr, ActivePdr pdr, in UserPacket user, ref FarAction? strictest)
    {
        if (urr.IsExhausted && pdr.ActionWhenSpent(urr.Rule.Id, user, signatureSets) is { } action
            && (strictest is not { } other || action.Forwarding.Verdict > other.Forwarding.Verdict
                || (action.Forwarding.Verdict == other.Forwarding.Verdict && other.Far is null)))
        {
            strictest = action;
        }
    }

    private void Count(SessionState session, ActivePdr pdr, in UserPacket user, in Flow flow, long now)
    {
        counters.AddForwarded(pdr.IsUplink, user.Ip.Length);
        foreach (UrrState urr in session.UsageOf(pdr))
        {
            if (!urr.IsCounting)
                continue;
            urr.Count(pdr.IsUplink, user.Ip.Length, 1, now);
            session.Meters.Mirror(urr, pdr.IsUplink, user.Ip.Length, now);
            if (user.IsMarked)
                urr.CountOverlap(user.Mark, pdr.IsUplink, user.Ip.Length);
            if (user.Ip.Fragment != FragmentKind.Later)
                urr.CountEvent(flow, now);
        }
    }

    /// <summary>What the packet weighs in a pool: several of the PDR's URRs may be members.</summary>
    private static decimal WeightIn(UrrState pool, PdrUsage urrs)
    {
        decimal weight = 0;
        foreach (UrrState urr in urrs)
        {
            foreach (PoolShare share in urr.Shares)
                weight += share.Pool == pool && urr.IsCounting && urr.Rule.Measures(MeasurementMethod.Volum) ? share.Weight : 0;
        }

        return weight;
    }

    /// <summary>A packet that does not fit a quota spends it, but only if the packet would otherwise leave.</summary>
    private FarAction CheckQuotas(PdrUsage urrs, FarAction own, in UserPacket user, ReadOnlySpan<byte> outer, bool released)
    {
        FarAction action = QuotaAction(urrs, user) ?? own;
        bool forwards = action.Forwarding.Verdict == Verdict.Forwarded;
        if (!forwards || executor.Route(urrs.Marking(action), user, outer, released, out _) < 0)
            return action;

        // Every URR is checked before any quota is marked spent, so that the order of the URRs does not matter.
        foreach (UrrState urr in urrs)
        {
            if (!urr.IsCounting)
                continue;
            urr.Offer(urrs.Pdr.IsUplink, user.Ip.Length, 1);
            foreach (PoolShare share in urr.Shares)
                share.Pool.Offer(urrs.Pdr.IsUplink, user.Ip.Length, WeightIn(share.Pool, urrs));
        }

        foreach (UrrState urr in urrs)
            urr.SpendIfOverdrawn();
        return QuotaAction(urrs, user) ?? own;
    }

    private static Verdict Admit(int hop, in UserPacket user, ref Entry entry, in PdrRecord record, long now)
    {
        if (hop < 0)
            return Router.VerdictOf(hop);
        record.ReadLinks(ref entry, out _, out ReadOnlySpan<short> policers);
        return Policer.Admit(ref entry, policers, user.Ip.Length, now) ? Verdict.Forwarded : Verdict.BitRateExceeded;
    }

    private Verdict Buffer(SessionState state, ActivePdr pdr, Far far, in UserPacket user, ReadOnlySpan<byte> bytes, long now)
    {
        Session session = state.Session;
        Bar? bar = state.SharedRules.Bar(far.BarId);
        if (!pdr.IsUplink && (far.Action & ApplyAction.Nocp) != 0)
        {
            session.Notifier ??= new DownlinkNotifier();
            byte? ruled = new TunnelResolver(state.SharedRules, options.Strict).QfiOf(pdr.Qers);
            session.Notifier.Arrived(pdr.Rule, far, bar, ruled, user, options.Strict, now);
        }

        int? suggested = session.Notifier?.SuggestedPackets ?? bar?.SuggestedPackets;
        return buffer.TryHold(session, suggested, user, bytes) ? Verdict.Buffered : Verdict.BufferFull;
    }

    private void CountDropped(SessionState session, ActivePdr pdr, int octets, long now)
    {
        bool startsPause = false;
        foreach (UrrState urr in session.UsageOf(pdr))
            startsPause |= urr.CountDropped(octets) && urr.Rule.Information.HasFlag(MeasurementInformation.Sspoc);
        if (startsPause)
            signalling.SendStartPauseOfCharging(session, now);
    }
}
