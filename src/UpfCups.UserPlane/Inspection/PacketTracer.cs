using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Pipeline;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;
using UpfCups.UserPlane.Tables;
using UpfCups.UserPlane.Usage;
using UpfCups.UserPlane.Workers;

namespace UpfCups.UserPlane.Inspection;

/// <summary>
/// Tells a packet's story by looking at its session before and after the packet has gone its usual way. So a trace changes no
/// verdict and no count.
/// </summary>
internal sealed class PacketTracer(IPacketTrace trace, NodeContext node, Worker worker) : IPacketObserver
{
    private readonly WorkerTables tables = worker.Tables;
    private readonly SessionUpdater updater = worker.Updater;
    private readonly Stack<Opening> openings = [];

    /// <summary>A UE-to-UE packet begins its downlink story before its uplink story has ended.</summary>
    private readonly List<PacketStory?> stories = [];

    public bool IsOn => trace.IsOn;

    public bool Wants(in Packet packet, in UserPacket user) => packet.Verdict == Verdict.Malformed
        ? trace.Wants(default, default)
        : trace.Wants(user.Ip.Source, user.Ip.Destination);

    public void Begin(in Batch one)
    {
        (Packet packet, UserPacket user) = (one.Packets[0], one.Parsed[0]);
        Session? session = packet.Verdict == Verdict.Forwarded ? updater.SessionAt(tables.EntryAt(user.Place)) : null;
        SessionState? state = session is null ? null : updater.OpenForPacket(session, one.Now);
        openings.Push(new Opening(stories.Count, Describe(packet, user), state,
            state is null ? [] : [.. state.Usage.Urrs.Select(state.Meters.PacketsOf)]));
        stories.Add(null);
    }

    public void End(in Batch one)
    {
        (Opening opening, Packet packet, UserPacket user, long now) = (openings.Pop(), one.Packets[0], one.Parsed[0], one.Now);
        int record = one.Contexts[0].Pdr;
        List<StoryStep> steps = [];
        if (opening.State is { } state)
        {
            updater.Conclude(updater.Settle(state.Session, now), now);
            steps.Add(new("session", $"SEID 0x{state.Session.Seid:x} of {state.Session.CpNode}, found by {KeyOf(user)}"));
            if (user.IsMarked)
                steps.Add(new("mark", $"the other charging point has charged it to key {user.Mark}"));
            ref Entry found = ref one.Contexts[0].Entry.Record;
            steps.AddRange(PassedOver(state, ref found, user, record));
            if (record != 0)
                Follow(state, ref found, Entry.At<PdrRecord>(ref found, record), packet.Verdict, steps);
            steps.AddRange(Counted(opening, user.Ip.Length));
        }
        else if (packet.Verdict is Verdict.UnknownTeid or Verdict.UnknownUeAddress)
        {
            steps.Add(new("session", $"none has {KeyOf(user)}"));
        }

        stories[opening.Place] = new PacketStory(now, node.Options.NodeId.Name, opening.Packet, steps, packet.Verdict);
        if (opening.Place > 0)
            return;
        stories.ForEach(story => trace.Tell(story!));
        stories.Clear();
    }

    private static string Describe(in Packet packet, in UserPacket user)
    {
        if (packet.Verdict != Verdict.Forwarded)
            return packet.Verdict == Verdict.Signalling ? "a GTP-U message" : $"{packet.Length} bytes with no whole IP packet";
        string protocol = (byte)user.Fields switch
        {
            IpProtocol.Tcp => "TCP",
            IpProtocol.Udp => "UDP",
            IpProtocol.Icmp or IpProtocol.IcmpV6 => "ICMP",
            byte other => $"protocol {other}",
        };
        bool hasPorts = (user.Fields & UserPacket.HasPorts) != 0;
        return $"{protocol} {End(user.Ip.Source, user.SourcePort)} > {End(user.Ip.Destination, user.DestinationPort)}, "
            + $"{user.Ip.Length} bytes{(user.Ip.Fragment == FragmentKind.Whole ? "" : ", a fragment")}";

        string End(NetAddress address, ushort port) =>
            hasPorts ? $"{new System.Net.IPEndPoint(address.ToIPAddress(), port)}" : $"{address}";
    }

    private static string KeyOf(in UserPacket user) => user.Space == KeySpace.Teid
        ? $"TEID 0x{user.Key >> 32:x}"
        : $"the UE address {(user.Space.IsAccess ? user.Ip.Source : user.Ip.Destination)}";

    private static string Name(ActivePdr pdr) => $"PDR {pdr.Rule.Id}"
        + (pdr.Rule.Precedence == uint.MaxValue ? "" : $" (precedence {pdr.Rule.Precedence})");

    private void Follow(SessionState state, ref Entry entry, in PdrRecord record, Verdict verdict, List<StoryStep> steps)
    {
        ActivePdr pdr = state.OwnPdrs[record.Index];
        steps.Add(new("pdr", $"{Name(pdr)} matches{(pdr.ApplicationId is { } id ? $", as application '{id}'" : "")}"));
        foreach (Qer qer in pdr.Rule.QerIds.Select(state.Rules.Qer).OfType<Qer>())
        {
            string rate = qer.Kbps(pdr.IsUplink) is not 0 and ulong kbps ? $", with a bit rate of {kbps} kbit/s" : "";
            steps.Add(new("gate", $"QER {qer.Id} is {(qer.IsClosed(pdr.IsUplink) ? "closed" : "open" + rate)}"));
        }

        if (verdict == Verdict.GateClosed)
        {
            if (!pdr.Rule.QerIds.Any(id => state.Rules.Qer(id)?.IsClosed(pdr.IsUplink) == true))
                steps.Add(new("gate", "a QER of its predefined rule is closed"));
            return;
        }

        steps.Add(new("far",
            pdr.Far is { } far ? $"FAR {far.Id} {ActionOf(far, pdr, record.Forwarding.Verdict)}" : "it has none"));
        UrrState[] urrs = state.UsageOf(pdr).ToArray();
        foreach (UrrState urr in urrs.SelectMany(urr => urr.Shares.Select(share => share.Pool).Prepend(urr)).Distinct())
        {
            if (UrrView.Of(urr, Nanos.Never) is { } view && (view.IsExhausted || view.HasQuota))
                steps.Add(new("quota", $"URR {urr.Rule.Id} {QuotaOf(view, urr.Rule)}"));
        }

        if (verdict == Verdict.Forwarded && record.Forwarding.Encapsulation == Encapsulation.Framed
            && Entry.At<Framing>(ref entry, record.Exit) is { HasMark: true } framing)
        {
            uint key = node.Options.Marking!.Scheme.NeedsMap
                && node.Marking.MapOf(state.Rules).TryKeyOf((int)framing.Mark & VlanTags.VidMask, out uint mapped) ? mapped
                : framing.Mark;
            string mark = framing.Mechanism switch
            {
                MarkingMechanism.Vlan => $"VLAN ID {framing.Mark & VlanTags.VidMask}",
                MarkingMechanism.Ipv6Option => "an IPv6 option",
                _ => $"DSCP {framing.Mark}",
            };
            steps.Add(new("mark", $"if a URR charges it, it leaves with {mark} for key {key}"));
        }
    }

    private static string ActionOf(Far far, ActivePdr pdr, Verdict verdict) => verdict switch
    {
        Verdict.Forwarded when far.OuterHeader is { } outer => $"forwards to {outer.Address} with TEID 0x{outer.Teid:x}",
        Verdict.Forwarded => $"forwards to the {(far.Destination == PfcpInterface.Access ? "access" : "core")} side",
        Verdict.Buffered => "buffers",
        Verdict.FarIncomplete => "forwards, and has no tunnel to do that in",
        _ => pdr.Redirect is null ? "drops" : $"redirects HTTP to {far.RedirectUrl}, and drops the rest",
    };

    private static string QuotaOf(UrrView view, Urr rule)
    {
        if (view.IsExhausted)
            return rule.QuotaFarId is { } far ? $"has no quota for it, so FAR {far} applies" : "has no quota for it";
        string?[] left = [view.RemainingBytes is { } bytes ? $"{bytes} bytes" : null,
            view.RemainingSeconds is { } seconds ? $"{seconds} s" : null,
                view.RemainingEvents is { } events ? $"{events} events" : null];
        return $"has {string.Join(" and ", left.OfType<string>())} left";
    }

    private static IEnumerable<StoryStep> Counted(Opening opening, int length) => opening.State!.Usage.Urrs
        .Where((urr, i) => opening.State.Meters.PacketsOf(urr) != opening.Packets[i])
        .Select(urr => new StoryStep("urr", urr.Rule.IsRefund
            ? $"URR {urr.Rule.Id} refunds {length} bytes to key {urr.Rule.Marked!.ChargingKey}"
            : $"URR {urr.Rule.Id} counts {(urr.Rule.Measures(MeasurementMethod.Volum) ? $"{length} bytes" : "it")}"))
        .DefaultIfEmpty(new StoryStep("urr", "none counts it"));

    /// <summary>The PDRs that were tried before the one that matched, each with what its nearest filter lacks.</summary>
    private List<StoryStep> PassedOver(SessionState state, ref Entry entry, UserPacket user, int record)
    {
        List<StoryStep> steps = [.. state.Rules.Pdrs.Where(pdr => !pdr.IsActive(state.CompiledAt))
            .Select(pdr => new StoryStep("pdr", $"PDR {pdr.Id} is not active"))];
        MatchRow[] all = [.. tables.Matchers[entry.Matcher].Rows];
        foreach (ref MatchRow row in all.AsSpan())
            row = row.Own == 0 ? row : row.With(Entry.At<OwnFlow>(ref entry, row.Own));
        foreach (IGrouping<ushort, MatchRow> rows in all.GroupBy(row => row.Pdr))
        {
            ref PdrRecord tried = ref Entry.At<PdrRecord>(ref entry, Entry.PdrAt(rows.Key));
            if (record == Entry.PdrAt(rows.Key)
                || (record == Entry.PdrAt(rows.Key + 1) && tried.Traits.HasFlag(PdrTraits.HasMarkedTwin)))
            {
                break;
            }
            ActivePdr pdr = state.OwnPdrs[tried.Index];
            string[] misses =
                rows.Select(row => FilterMisses.Of(row, user, worker.SignatureSets).ToArray()).MinBy(fields => fields.Length)!;
            steps.Add(new("pdr", $"{Name(pdr)} does not match: " + (misses.Length == 0
                ? $"the {(tried.Traits.HasFlag(PdrTraits.MatchesSource) ? "source" : "destination")} is not an address of the UE"
                : $"{(rows.Count() > 1 ? "its nearest filter" : "it")} asks for another {string.Join(" and ", misses)}")));
        }

        return steps;
    }

    /// <param name="Packets">Each URR's packet count before this packet.</param>
    private sealed record Opening(int Place, string Packet, SessionState? State, uint[] Packets);
}
