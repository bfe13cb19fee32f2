using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Hosting.Replay;

/// <summary>Plays captured frames to one engine for each UP function in them: intake, then a look ahead, then dispatch.</summary>
public sealed class CaptureReplay : IDisposable
{
    private readonly UpFunctions functions;
    private readonly RecordedSignalling recorded;
    private readonly Lookahead lookahead;
    private readonly Intake intake;

    internal CaptureReplay(ReplayOptions options, IReplayObserver? observer = null)
    {
        functions = new UpFunctions(options, Result, observer);
        recorded = new RecordedSignalling(functions);
        lookahead = new Lookahead(new Dispatcher(functions, new SignallingPlayer(functions, recorded, Result), Result).Dispatch);
        intake = new Intake(lookahead, recorded, Result);
    }

    internal ReplayResult Result { get; } = new();

    /// <exception cref="CaptureException">The stream is not a capture. Any other fault is in the result.</exception>
    public static Task<ReplayResult> RunAsync(Stream capture, ReplayOptions options) => RunAsync(capture, options, null);

    public void Dispose() => functions.Dispose();

    internal static async Task<ReplayResult> RunAsync(Stream capture, ReplayOptions options, IReplayObserver? observer)
    {
        using var replay = new CaptureReplay(options, observer);
        try
        {
            await CaptureReader.ReadAsync(capture, replay.Take, () => options.Progress?.Invoke(replay.Result.PacketsRead));
        }
        catch (CaptureException fault) when (fault.Fault != CaptureFault.Foreign)
        {
            replay.Result.Fault = fault;
        }

        replay.Finish();
        if (options.UpFunction is { } only && replay.Result is { UpFunctions.Count: 0, Fault: null })
            throw new InputException($"the capture holds no PFCP or GTP-U packet of a UP function at {only}");
        return replay.Result;
    }

    internal void Take(in CapturedFrame frame) => intake.Take(frame);

    /// <summary>
    /// For a live source, which has no frame from before <paramref name="time"/> left: plays what need not wait.
    /// </summary>
    internal void CatchUp(long time)
    {
        Result.EndTime = Math.Max(Result.EndTime, time);
        if (lookahead.Release(Result.EndTime))
            functions.Advance(Result.EndTime);
    }

    internal void Finish()
    {
        recorded.Complete = true;
        lookahead.Release(Nanos.Never);
        functions.Finish(Result.EndTime);
    }
}
