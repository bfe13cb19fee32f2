using System.Net;
using System.Net.Sockets;
using System.Runtime.CompilerServices;
using UpfCups.Hosting.Captures;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane;
using UpfCups.UserPlane.Control;
using UpfCups.UserPlane.Marking;
using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.Hosting.Replay;

/// <summary>An engine in the place of one recorded UP function.</summary>
internal sealed class ReplayedUpFunction : IEngineOutput, IDisposable
{
    /// <summary>
    /// Documentation addresses, for tunnels of a family in which the capture shows no address of the UP function.
    /// </summary>
    private static readonly DualAddress StandIn = new(IPAddress.Parse("192.0.2.1"), IPAddress.Parse("2001:db8::1"));

    private readonly UpFunctions shared;
    private readonly ReplayResult result;
    private readonly Dictionary<ulong, (SessionTotals Totals, uint SequenceNumber, long Began)> sessions = [];
    private readonly Queue<(PfcpMessage Request, PfcpPath Path)> toAnswer = [];

    /// <summary>The Node IDs and addresses of CP functions whose association procedures the capture shows.</summary>
    private readonly HashSet<string> seenAssociating = [];

    private readonly CapturedInput input = new();

    /// <summary>Downlink that the engine has had without its plain packet: rebuilt, or turned round from another UE.</summary>
    private readonly FingerprintCache<int> anticipated = new(DuplicateFilter.Disorder);

    /// <summary>Sessions that the engine has, and that the recorded UP function refused.</summary>
    private readonly List<Session> unwanted = [];
    private readonly MarkingOptions? marking;
    private readonly ReplayEngine engine;

    /// <summary>
    /// By server and UE. While the UE is redirected, what seems to come from the server is the UP function's own.
    /// </summary>
    private FingerprintCache<Verdict>? redirected;
    private bool hasAnticipated;
    private PfcpMessage? lastResponse;

    public ReplayedUpFunction(IPAddress address, UpFunctions shared)
    {
        (this.shared, result, Name, Number) = (shared, shared.Result, address.ToString(), shared.All.Count + 1);
        IPAddress other = address.AddressFamily == AddressFamily.InterNetwork ? StandIn.V6! : StandIn.V4!;
        var options = new EngineOptions(new NodeId(Name), [address, other])
        {
            AdoptsEndpoints = true,
            MaxSessions = int.MaxValue,
            Trace = shared.Options.Explainer,

            // An audit compares what came with what left, and plain packets on both sides do not say which they are.
            PlainAccess = !shared.FollowRecord,
        };
        marking = (options = shared.Options.Configure(options)).Marking;
        engine = new ReplayEngine(options, this, null, result.StartTime,
            shared is { Options.KeepsHistory: true, FollowRecord: false } ? seid => sessions[seid].Totals : null);
    }

    public string Name { get; }

    /// <summary>Counts from one.</summary>
    public int Number { get; }

    public Engine Engine => engine.Engine;

    /// <summary>The capture shows its association being set up, so no session is older than the capture.</summary>
    public bool StartedInCapture { get; private set; }

    public void Play(PfcpExchange exchange, PfcpPath path, long now)
    {
        PfcpMessage request = exchange.Message;
        if (request.Type is MessageType.SessionModificationRequest or MessageType.SessionDeletionRequest
            && !sessions.ContainsKey(request.Seid) && exchange.WasAccepted)
        {
            result.Skip("request_for_session_before_capture");
            StartedInCapture = false;
            return;
        }

        Associate(exchange, path);
        if (request.Type == MessageType.SessionEstablishmentRequest && exchange.Original is null)
            CloseUnwantedSessions(now);
        Choices? choices = exchange.MayReturnChoices ? CapturedIes.ReadOrDefault(exchange.Response, Choices.Read) : null;
        if (choices is not null)
            CloseForgottenSessions(request, choices, now);

        lastResponse = null;
        engine.HandlePfcp(request, path, now, choices);
        result.PfcpRequests++;
        if (CapturedIes.CauseOf(lastResponse) >= Cause.RequestRejected)
            Refused(exchange);
        else if (exchange.MayReturnChoices)
            Provisioned(exchange, now);
        AnswerRequests(now);
    }

    /// <summary>The recorded UP function sent this. It is not input.</summary>
    public void Sent(PfcpExchange exchange)
    {
        if (exchange.Message.Type == MessageType.AssociationSetupRequest)
        {
            StartedInCapture |= sessions.Count == 0;
            seenAssociating.Clear();
        }

        shared.Observer?.Said(this, exchange);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void TakePlain(Span<byte> memory, in QueuedPacket queued, in IpHeader ip, byte network)
    {
        // In a capture of several interfaces, packets may come after the G-PDUs made from them.
        ReadOnlySpan<byte> packet = memory[PacketBatch.Headroom..];
        ulong identity = Fingerprint.OfForwarded(packet, ip);
        if (hasAnticipated && anticipated.At(identity, queued.Time)-- > 0)
        {
            result.Skip("captured_twice");
            return;
        }

        input.Add(packet, ip, identity, queued.Time);
        if (Process(memory, queued, network) == Verdict.Buffered)
            input.Keep(identity, queued.Time);
    }

    /// <summary>As a TDF-U, it takes this packet from its access side.</summary>
    public bool TakesFromAccess(in IpHeader ip) =>
        Engine.TakesPlainUplink(ip.Source) || (marking is { IsTdf: true } && EndsTunnel(ip));

    /// <summary>The packet is in a tunnel from the other charging point.</summary>
    public bool EndsTunnel(in IpHeader ip) =>
        (ip.IsV6 ? marking?.Local.V6 : marking?.Local.V4) is { } local && NetAddress.From(local) == ip.Destination;

    /// <param name="user">Empty if the message holds no IP packet.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void TakeTunnelled(Span<byte> memory, in QueuedPacket queued, in NetAddress local, uint teid, ReadOnlySpan<byte> user,
        in IpHeader ip)
    {
        bool hasUser = !user.IsEmpty;
        ulong identity = hasUser ? Fingerprint.OfForwarded(user, ip) : 0;
        if (hasUser)
            input.Add(user, ip, identity, queued.Time);

        // On a TUN device, a packet to another UE is seen going to the kernel and coming back.
        if (hasUser && Engine.FindUeAddress(ip.Destination) is not null && !IsFromCore(local, teid))
            Anticipate(identity, queued.Time, copies: 2);
        Verdict verdict = Process(memory, queued, 0);
        if (verdict == Verdict.Buffered && hasUser)
            input.Keep(identity, queued.Time);
        if (verdict == Verdict.Redirected || (verdict == Verdict.Forwarded && redirected is not null))
        {
            (redirected ??= new(DuplicateFilter.Disorder)).At(Fingerprint.OfPair(ip.Destination, ip.Source), queued.Time) =
                verdict;
        }
    }

    /// <summary>
    /// True if the capture does not hold the input from which the recorded UP function made this downlink packet.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool MissedDownlink(ReadOnlySpan<byte> user, in IpHeader ip, long now)
    {
        ulong identity = Fingerprint.OfForwarded(user, ip);
        if (input.Explains(user, ip, identity, now)
            || redirected?.At(Fingerprint.OfPair(ip.Source, ip.Destination), now) == Verdict.Redirected)
        {
            return false;
        }

        Anticipate(identity, now, copies: 1);
        return true;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public Verdict Process(Span<byte> memory, in QueuedPacket queued, byte network, bool fromAccess = false)
    {
        var packet = new Packet(PacketBatch.Headroom, memory.Length - PacketBatch.Headroom)
        {
            Network = network,
            FromAccess = fromAccess,
            OnLink = marking?.IsTdf == fromAccess,
            Tags = queued.Tags,
        };
        shared.Observer?.Arrives(this, memory, packet, queued.Time);
        engine.Process(memory, ref packet, queued.Time);
        shared.Observer?.Judged(packet.Verdict);
        if (packet.Verdict == Verdict.Forwarded)
        {
            shared.Sent?.Write(queued.Time, memory.Slice(packet.Offset, packet.Length), queued.Missing, packet.Tags,
                onLink: false);
        }
        return packet.Verdict;
    }

    public void Advance(long now)
    {
        Engine.Advance(now);
        AnswerRequests(now);
    }

    /// <summary>Sessions still open give a closing report, so that the totals are whole.</summary>
    public void Finish(long now)
    {
        foreach (Session session in Engine.Sessions.OrderBy(session => sessions[session.Seid].Totals.Number).ToList())
        {
            sessions[session.Seid].Totals.OpenAtEnd = true;
            Engine.Close(session, now);
            AnswerRequests(now);
        }

        result.Add(Engine.Counters);
    }

    public void Dispose() => Engine.Dispose();

    void IEngineOutput.SendPfcp(PfcpMessage message, PfcpPath path, long now)
    {
        if (message.Type.IsRequest())
            toAnswer.Enqueue((message, path));
        else
            lastResponse = message;
        shared.Sent?.Write(now, Udp.Build(new UdpEndpoint(NetAddress.From(path.Local), PfcpMessage.Port),
            new UdpEndpoint(NetAddress.From(path.Remote.Address), (ushort)path.Remote.Port), message.Octets.Span));
    }

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, long now) => shared.Sent?.Write(now, packet);

    void IEngineOutput.SendPacket(ReadOnlySpan<byte> packet, int hop, VlanTags tags, long now) =>
        shared.Sent?.Write(now, packet, missing: 0, tags, onLink: false);

    void IEngineOutput.Reported(UsageRecord record)
    {
        result.Add(sessions[record.Seid].Totals, record);
        shared.Reports?.Write(record, Name);
    }

    void IEngineOutput.Undeliverable(UsageRecord record) =>
        result.Warn("an association ended with usage unreported: it is in the totals, but no message carries it");

    void IEngineOutput.Warn(string message) => result.Warn(message);

    private void Anticipate(ulong identity, long now, int copies)
    {
        ref int count = ref anticipated.At(identity, now);
        count = Math.Max(0, count) + copies;
        hasAnticipated = true;
    }

    private bool IsFromCore(in NetAddress local, uint teid)
    {
        foreach (Pdr pdr in Engine.FindSessionByTunnel(local, teid)?.Rules.Pdrs ?? [])
        {
            if (pdr.Pdi.Tunnel?.Teid == teid && Endpoints.IsFromCore(pdr))
                return true;
        }

        return false;
    }

    /// <summary>A CP function counts as associated unless the capture shows otherwise.</summary>
    private void Associate(PfcpExchange exchange, PfcpPath path)
    {
        PfcpMessage request = exchange.Message;
        if (CapturedIes.ReadOrDefault<NodeId?>(request, ies => NodeId.Read(ies.Require(IeType.NodeId))) is not { } node)
            return;
        string address = path.Remote.Address.ToString();
        bool isShown = seenAssociating.Contains(node.Name) || seenAssociating.Contains(address);
        if (request.Type != MessageType.AssociationSetupRequest && (!isShown || exchange.WasAccepted))
            Engine.AssumeAssociation(node, path);
        if (request.Type is MessageType.AssociationSetupRequest or MessageType.AssociationReleaseRequest)
            seenAssociating.UnionWith([node.Name, address]);
        StartedInCapture |= request.Type == MessageType.AssociationSetupRequest && sessions.Count == 0;
    }

    /// <summary>The CP function may try again with the same TEIDs and UE address.</summary>
    private void CloseUnwantedSessions(long now)
    {
        foreach (Session session in unwanted.Distinct().Where(session => Engine.FindSession(session.Seid) == session))
            Engine.Close(session, now);
        unwanted.Clear();
    }

    /// <summary>
    /// An SEID or TEID that the recorded UP function gives out again shows that the session which had it is gone.
    /// </summary>
    private void CloseForgottenSessions(PfcpMessage request, Choices choices, long now)
    {
        Session? withSeid = choices.Seid is { } seid ? Engine.FindSession(seid) : null;
        if (request.Type != MessageType.SessionEstablishmentRequest || IsRetransmission(request, choices.Seid ?? 0, now))
            return;
        IEnumerable<Session?> withTeids = choices.Tunnels.Values.SelectMany(tunnel =>
            tunnel.Address.Usable.Select(address => Engine.FindSessionByTunnel(NetAddress.From(address), tunnel.Teid)));
        foreach (Session session in withTeids.Append(withSeid).OfType<Session>().Distinct().ToList())
        {
            result.Warn("the recorded UP function reused the SEID or TEID of a session whose end the capture does not show");
            Engine.Close(session, now);
        }
    }

    private bool IsRetransmission(PfcpMessage establishment, ulong seid, long now) =>
        sessions.TryGetValue(seid, out (SessionTotals Totals, uint SequenceNumber, long Began) known)
        && known.SequenceNumber == establishment.SequenceNumber && now - known.Began < StoredResponses.Retention;

    private void Refused(PfcpExchange exchange)
    {
        result.PfcpRefused++;
        if (exchange is { MayReturnChoices: true, WasAccepted: true })
        {
            bool modifies = exchange.Message.Type == MessageType.SessionModificationRequest;
            shared.Observer?.Refused(this, modifies ? Engine.FindSession(exchange.Message.Seid) : null, exchange);
        }
    }

    private void Provisioned(PfcpExchange exchange, long now)
    {
        PfcpMessage request = exchange.Message;
        ulong seid = request.Type == MessageType.SessionModificationRequest
            ? request.Seid
            : CapturedIes.FSeidOf(lastResponse)?.Seid ?? 0;
        if (Engine.FindSession(seid) is not { } session)
            return;
        if (request.Type == MessageType.SessionEstablishmentRequest && !IsRetransmission(request, seid, now))
        {
            sessions[seid] = (new SessionTotals(result.Sessions.Count + 1, Name, seid), request.SequenceNumber, now);
            result.Sessions.Add(sessions[seid].Totals);
            if (exchange.WasRefused)
                unwanted.Add(session);
        }

        SessionTotals totals = sessions[seid].Totals;
        totals.CpSeid = session.CpSeid;
        IEnumerable<string> addresses = session.Rules.Pdrs.SelectMany(pdr => pdr.Pdi.UeAddresses)
            .SelectMany(ue => ue.Address.Usable).Select(address => address.ToString());
        totals.UeAddresses.AddRange([.. addresses.Except(totals.UeAddresses)]);
        shared.Endpoints.Add(this, session);
        shared.Observer?.Provisioned(this, session, totals, exchange);
    }

    /// <summary>The engine's own requests count as answered.</summary>
    private void AnswerRequests(long now)
    {
        while (toAnswer.TryDequeue(out (PfcpMessage Request, PfcpPath Path) sent))
        {
            Engine.HandlePfcp(PfcpMessage.Create(sent.Request.Type.Response(), 0, sent.Request.SequenceNumber,
                Ie.Of(Cause.RequestAccepted)), sent.Path, now);
        }
    }
}
