using UpfCups.Hosting.Audit;
using UpfCups.Hosting.Captures;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Marking;
using UpfCups.UserPlane.Pipeline;

namespace UpfCups.Hosting.History;

/// <summary>
/// Stands between an engine and its host, and keeps each URR's history. An engine tells its usage only in reports, so this asks
/// it which URRs each packet meets, and counts those that it then forwards.
/// </summary>
/// <param name="publish">Gets the SEID of a session that has just reported, and its histories by URR ID.</param>
internal sealed class UsageRecorder(
    IEngineOutput host, MarkingOptions? marking, Action<ulong, Dictionary<uint, UrrHistory>> publish) : IEngineOutput
{
    /// <summary>The engine does not say when it discards a buffered packet, so past this many all are forgotten.</summary>
    private const int MostBuffered = 1 << 16;

    private readonly LinkMarks? marks = marking is null ? null : new LinkMarks(marking);
    private readonly Dictionary<ulong, SessionHistory> sessions = [];
    private readonly Dictionary<ulong, (Met Packet, int Copies)> buffered = [];

    /// <summary>A report waits until the packet or request that caused it has been noted.</summary>
    private readonly List<UsageRecord> waiting = [];
    private byte[] copy = [];
    private bool isBusy;
    private long lastRelease = Nanos.Never;
    private PfcpMessage? response;

    public void HandlePfcp(Engine engine, PfcpMessage request, PfcpPath path, long now, Choices? choices = null)
    {
        (isBusy, response) = (true, null);
        engine.HandlePfcp(request, path, now, choices);
        ulong? seid = request.Type switch
        {
            MessageType.SessionModificationRequest => request.Seid,
            MessageType.SessionEstablishmentRequest => CapturedIes.FSeidOf(response)?.Seid,
            _ => null,
        };
        if (seid is not null && CapturedIes.CauseOf(response) < Cause.RequestRejected
            && engine.FindSession(seid.Value) is { } session)
        {
            if (sessions.GetValueOrDefault(session.Seid)?.Session != session)
                sessions[session.Seid] = new SessionHistory(session);

            // A grant is measured from the reports in its own response.
            UsageReport[] answer = CapturedIes.ReportsIn(response);
            Follow(record => answer.Any(each => each.UrrId == record.Report.UrrId && each.UrSeqn == record.Report.UrSeqn));
            sessions[session.Seid].Take(request, now);
        }

        Follow(_ => true);
        isBusy = false;
    }

    public void Process(Engine engine, Span<byte> memory, ref Packet packet, long now)
    {
        Packet user = Copy(memory.Slice(packet.Offset, packet.Length), packet);
        UserPacket mark = marks is not null && packet.OnLink ? marks.TakeOff(copy, ref user) : default;
        Met? met = Meet(engine.Inspect(copy, user, now), mark);
        Bytes before = Forwarded(engine);
        isBusy = true;
        engine.Process(new PacketBatch(memory, new Span<Packet>(ref packet)), now);
        if (met is { } known)
            Note(engine, known, packet.Verdict, Forwarded(engine) - before, now);
        Follow(_ => true);
        isBusy = false;
    }

    void IEngineOutput.Reported(UsageRecord record)
    {
        host.Reported(record);
        waiting.Add(record);
        if (!isBusy)
            Follow(_ => true);
    }

    void IEngineOutput.SendPfcp(PfcpMessage message, PfcpPath path, long now)
    {
        response = message.Type.IsRequest() ? response : message;
        host.SendPfcp(message, path, now);
    }

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, long now) => host.SendPacket(packet, hop, now);

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, VlanTags tags, long now)
    {
        if (buffered.Count > 0)
            NoteRelease(packet, now);
        host.SendPacket(packet, hop, tags, now);
    }

    void IEngineOutput.Undeliverable(UsageRecord record) => host.Undeliverable(record);

    void IEngineOutput.Warn(string message) => host.Warn(message);

    private static Bytes Forwarded(Engine engine) =>
        new(engine.Counters.Forwarded(uplink: true).Octets, engine.Counters.Forwarded(uplink: false).Octets);

    /// <summary>The engine rewrites the packet itself, and a mark must stay on it.</summary>
    private Packet Copy(ReadOnlySpan<byte> bytes, Packet packet)
    {
        if (copy.Length < bytes.Length + (2 * PacketBatch.Headroom))
            copy = new byte[2 * (bytes.Length + PacketBatch.Headroom)];
        bytes.CopyTo(copy.AsSpan(PacketBatch.Headroom));
        return packet with { Offset = PacketBatch.Headroom, Length = bytes.Length };
    }

    private Met? Meet(PacketMatch? found, in UserPacket mark)
    {
        if (found is not { } match || !sessions.TryGetValue(match.Session.Seid, out SessionHistory? session))
            return null;
        IpHeader.TryRead(copy.AsSpan(match.User.Offset, match.User.Length), out IpHeader ip);
        return new Met(session, match, match.IsUplink ? new Bytes(ip.Length, 0) : new Bytes(0, ip.Length),
            marks?.KeyOf(mark, session.Marks));
    }

    private void Note(Engine engine, Met met, Verdict verdict, Bytes forwarded, long now)
    {
        ReadOnlySpan<byte> user = copy.AsSpan(met.Match.User.Offset, met.Match.User.Length);
        if ((met.Match.IsUplink ? forwarded.Uplink : forwarded.Downlink) > 0)
        {
            met.Session.Forwarded(met.Match.UrrIds, met.Size, met.Key, now);

            // A packet from one UE to another is also the second one's downlink, and the verdict is of that.
            if (met.Match.IsUplink && (forwarded.Downlink > 0 || verdict != Verdict.Forwarded)
                && IpHeader.TryRead(user, out IpHeader ip) && engine.FindUeAddress(ip.Destination) is { } network
                && Meet(engine.Inspect(copy, met.Match.User with { Network = network, FromAccess = false }, now), default)
                    is { Match.IsUplink: false } turned)
            {
                Note(engine, turned, verdict, forwarded, now);
            }
        }
        else if (verdict == Verdict.Buffered)
        {
            if (buffered.Count == MostBuffered)
                buffered.Clear();
            ulong identity = Fingerprint.OfForwarded(user);
            buffered[identity] = (met, buffered.GetValueOrDefault(identity).Copies + 1);
        }
        else if (verdict >= Verdict.Malformed)
        {
            met.Session.Dropped(met.Match.UrrIds, met.Size, met.Key, now);
        }
    }

    /// <summary>A buffered packet counts when it leaves, which it may do in a tunnel.</summary>
    private void NoteRelease(ReadOnlySpan<byte> sent, long now)
    {
        Packet packet = Copy(sent, default);
        marks?.TakeOff(copy, ref packet, isSent: true);
        ReadOnlySpan<byte> bytes = copy.AsSpan(packet.Offset, packet.Length);
        if (!IpHeader.TryRead(bytes, out IpHeader ip))
            return;
        ulong identity = Fingerprint.OfForwarded(GPdu.TryRead(bytes, ip, out GPdu gPdu) ? gPdu.User : bytes);
        if (!buffered.Remove(identity, out (Met Packet, int Copies) held))
            return;
        if (held.Copies > 1)
            buffered[identity] = (held.Packet, held.Copies - 1);
        held.Packet.Session.Forwarded(held.Packet.Match.UrrIds, held.Packet.Size, held.Packet.Key, lastRelease = now);
    }

    private void Follow(Predicate<UsageRecord> isDue)
    {
        foreach (UsageRecord record in waiting)
        {
            if (!isDue(record) || !sessions.TryGetValue(record.Seid, out SessionHistory? session))
                continue;
            session.Urr(record.Report.UrrId, record.Time).Follow(record.Report, record.Time, record.Time == lastRelease);
            publish(record.Seid, session.Urrs);
        }

        waiting.RemoveAll(isDue);
    }

    /// <summary>A packet, and the rules that it met.</summary>
    private readonly record struct Met(SessionHistory Session, PacketMatch Match, Bytes Size, uint? Key);
}
