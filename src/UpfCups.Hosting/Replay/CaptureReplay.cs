using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Hosting.Replay;

/// <summary>Plays a capture to one engine for each UP function in it: intake, then a look ahead, then dispatch.</summary>
public static class CaptureReplay
{
    /// <exception cref="CaptureException">The stream is not a capture. Any other fault is in the result.</exception>
    public static Task<ReplayResult> RunAsync(Stream capture, ReplayOptions options) => RunAsync(capture, options, null);

    internal static async Task<ReplayResult> RunAsync(Stream capture, ReplayOptions options, IReplayObserver? observer)
    {
        var result = new ReplayResult();
        using var functions = new UpFunctions(options, result, observer);
        var recorded = new RecordedSignalling(functions);
        var dispatcher = new Dispatcher(functions, new SignallingPlayer(functions, recorded, result), result);
        var lookahead = new Lookahead(dispatcher.Dispatch);
        var intake = new Intake(lookahead, recorded, result);
        try
        {
            await CaptureReader.ReadAsync(capture, intake.Take, () => options.Progress?.Invoke(result.PacketsRead));
        }
        catch (CaptureException fault) when (fault.Fault != CaptureFault.Foreign)
        {
            result.Fault = fault;
        }

        recorded.Complete = true;
        lookahead.Drain();
        functions.Finish(result.EndTime);
        return result;
    }
}
