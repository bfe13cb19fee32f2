using UpfCups.Hosting.Captures;
using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Hosting.Replay;

/// <summary>
/// Plays a capture to one engine for each UP function in it. Each frame is decoded, queued until the responses that it depends on
/// have been read, and dispatched.
/// </summary>
public sealed class CaptureReplay : IDisposable
{
    private readonly UpFunctions functions;
    private readonly RecordedSignalling recorded;
    private readonly ReadAheadQueue readAhead;
    private readonly FrameDecoder decoder;

    internal CaptureReplay(ReplayOptions options, IReplayObserver? observer = null)
    {
        functions = new UpFunctions(options, Result, observer);
        recorded = new RecordedSignalling(functions);
        Result.Explainer = options.Explainer;
        PacketHandler play = new Dispatcher(functions, new SignallingPlayer(functions, recorded, Result), Result).Dispatch;
        readAhead = new ReadAheadQueue(options.Explainer?.Around(play) ?? play);
        decoder = new FrameDecoder(readAhead, recorded, Result);
    }

    internal ReplayResult Result { get; } = new();

    /// <summary>The rules are the policy's, else the capture's own, else one that counts everything.</summary>
    /// <exception cref="CaptureException">The stream is not a capture. Any other fault is in the result.</exception>
    public static async Task<ReplayResult> RunAsync(Stream capture, ReplayOptions options)
    {
        if (options.Policy is { } policy)
            return await PolicyReplay.RunAsync(capture, policy, options, null);
        if (options.UpFunction is not null)
            return await RunAsync(capture, options, null);

        await using var twice = new RewindableStream(capture);
        CaptureSurvey survey = await CaptureSurvey.TakeAsync(twice, options.Progress);
        twice.Rewind();
        if (survey.HasPfcp && options.Records is not null)
            throw new InputException("--records needs --policy, as the capture has PFCP of its own; --reports writes its usage");
        return survey.HasPfcp
            ? await RunAsync(twice, options, null)
            : await PolicyReplay.RunAsync(twice, survey.Policy, options, survey);
    }

    public void Dispose() => functions.Dispose();

    internal static async Task<ReplayResult> RunAsync(Stream capture, ReplayOptions options, IReplayObserver? observer)
    {
        using var replay = new CaptureReplay(options, observer);
        await replay.decoder.ReadAsync(capture, options.Progress);
        replay.Finish();
        if (options.UpFunction is { } only && replay.Result is { UpFunctions.Count: 0, Fault: null })
            throw new InputException($"the capture holds no PFCP or GTP-U packet of a UP function at {only}");
        return replay.Result;
    }

    internal void Take(in CapturedFrame frame) => decoder.Take(frame);

    /// <summary>
    /// For a live source, which has no frame from before <paramref name="time"/> left: plays what need not wait.
    /// </summary>
    internal void CatchUp(long time)
    {
        Result.EndTime = Math.Max(Result.EndTime, time);
        if (readAhead.Release(Result.EndTime))
            functions.Advance(Result.EndTime);
    }

    internal void Finish()
    {
        recorded.Complete = true;
        readAhead.Release(Nanos.Never);
        functions.Finish(Result.EndTime);
    }
}
