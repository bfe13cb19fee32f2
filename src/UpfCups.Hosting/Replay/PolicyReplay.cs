using System.Runtime.CompilerServices;
using UpfCups.Charging.Policy;
using UpfCups.Charging.Sessions;
using UpfCups.Hosting.Captures;
using UpfCups.Hosting.Charging;
using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Hosting.Replay;

/// <summary>Plays a capture's user packets, plain or out of their tunnels, under a policy. Its own PFCP is left out.</summary>
internal sealed class PolicyReplay : IDisposable
{
    private readonly ReplayResult result = new();
    private readonly ChargingPolicy policy;
    private readonly ReplayOptions options;
    private readonly CaptureSurvey? survey;
    private readonly ReadAheadQueue readAhead;

    /// <summary>One packet may be seen on the core side and in several tunnels.</summary>
    private readonly DuplicateFilter duplicates = new();
    private (SimulatedCore Functions, SubscriberDirectory Subscribers)? running;
    private long now;

    private PolicyReplay(ChargingPolicy policy, ReplayOptions options, CaptureSurvey? survey)
    {
        (this.policy, this.options, this.survey) = (policy, options, survey);
        result.Explainer = options.Explainer;
        readAhead = new ReadAheadQueue(options.Explainer?.Around(Dispatch) ?? Dispatch);
    }

    /// <param name="survey">Says who the users are, where the policy was made up for want of one.</param>
    public static async Task<ReplayResult> RunAsync(
        Stream capture, ChargingPolicy policy, ReplayOptions options, CaptureSurvey? survey)
    {
        using var replay = new PolicyReplay(policy, options, survey);
        await new FrameDecoder(replay.readAhead, null, replay.result).ReadAsync(capture, options.Progress);
        replay.readAhead.Release(Nanos.Never);

        SimulatedCore functions = replay.AdvanceTo(replay.result.EndTime).Functions;
        functions.Finish(replay.now);

        // With no policy, the requests are only how the counting is done.
        if (survey is not null)
            replay.result.PfcpRequests = 0;
        replay.result.Charging =
            new ChargingResult(functions.Cp.Sessions, functions.Cp.Totals, replay.result.StartTime, survey is null);
        return replay.result;
    }

    public void Dispose() => running?.Functions.Dispose();

    /// <summary>The policy's times count from the first frame, so nothing can start before that has been read.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (SimulatedCore Functions, SubscriberDirectory Subscribers) AdvanceTo(long time)
    {
        running ??= Start();
        SimulatedCore core = running.Value.Functions;
        core.Clock.GoTo(time);
        core.Advance(since: now);
        now = core.Clock.Now;
        return running.Value;
    }

    private (SimulatedCore, SubscriberDirectory) Start()
    {
        var functions = new SimulatedCore(policy, options, result);
        return (functions, new SubscriberDirectory(policy, functions.Cp, now = result.StartTime));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Dispatch(in QueuedPacket queued, Span<byte> memory)
    {
        SubscriberDirectory subscribers = AdvanceTo(queued.Time).Subscribers;
        ReadOnlySpan<byte> packet = memory[PacketBatch.Headroom..];
        IpHeader.TryRead(packet, out IpHeader ip);
        (ChargingSession? from, ChargingSession? to) = survey is { HasTunnels: true }
            ? (null, null)
            : (subscribers.Find(ip.Source, now), subscribers.Find(ip.Destination, now));
        if (from is not null || to is not null)
        {
            // A subscriber's packet counts fragment by fragment, whatever its ports.
            if (!queued.Reassembled)
                Play(packet, queued.Tags, from, to, point: 0, queued.Missing);
        }
        else if (GPdu.TryRead(packet, ip, out GPdu gPdu))
        {
            bool? isUplink = survey?.IsUplink(ip);
            from = isUplink == false ? null : subscribers.Find(gPdu.Inner.Source, now);
            to = isUplink == true ? null : subscribers.Find(gPdu.Inner.Destination, now);
            Play(gPdu.User, default, from, to, Fingerprint.OfPair(ip.Source, ip.Destination), queued.Missing);
        }
        else if (GPdu.IsMalformed(packet, ip))
        {
            result.DropMalformed();
        }
        else if (!queued.Reassembled)
        {
            result.Skip(ip.Fragment == FragmentKind.Whole ? "other_traffic" : "fragment");
        }
    }

    /// <summary>A packet between two subscribers is the one's uplink, and if that leaves, the other's downlink.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Play(ReadOnlySpan<byte> user, VlanTags tags, ChargingSession? from, ChargingSession? to, ulong point,
        int missing)
    {
        // A subscriber that was attached for this packet has its session only once the messages are delivered.
        SimulatedCore functions = running!.Value.Functions;
        if (functions.HasMessages)
            functions.Advance(now);
        if (from is null && to is null)
            result.Skip("other_traffic");
        else if (duplicates.IsCopy(Fingerprint.OfForwarded(user) + (from is null ? 0ul : 1), point, now, now))
            result.Skip("captured_twice");
        else if ((from is null || functions.Play(user, tags, from, now, missing)) && to is not null)
            functions.Play(user, tags, null, now, missing);
    }
}
