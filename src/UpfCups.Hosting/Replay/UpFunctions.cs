using System.Runtime.CompilerServices;
using UpfCups.Hosting.Output;
using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Hosting.Replay;

/// <summary>The UP functions of a capture, and the outputs that they share.</summary>
internal sealed class UpFunctions(ReplayOptions options, ReplayResult result, IReplayObserver? observer) : IDisposable
{
    /// <summary>A limit on memory, as each UP function has an engine of its own.</summary>
    private const int MostRunning = 256;

    /// <summary>Each PFCP address of a UP function, to the one that it was first seen at.</summary>
    private readonly Dictionary<NetAddress, NetAddress> known = options.UpFunction is { } only
        ? new() { [NetAddress.From(only)] = NetAddress.From(only) }
        : [];

    private readonly Dictionary<NetAddress, ReplayedUpFunction> running = [];
    private readonly ReplayClock clock = new(result);

    public ReplayOptions Options { get; } = options;

    public ReplayResult Result { get; } = result;

    public IReplayObserver? Observer { get; } = observer;

    public bool FollowRecord => Observer is not null;

    public PcapWriter? Sent { get; } = options.Sent is { } stream ? new PcapWriter(stream) : null;

    public UsageRecordWriter? Reports { get; } = options.Reports is { } stream ? new UsageRecordWriter(stream) : null;

    public Endpoints Endpoints { get; } = new();

    public List<ReplayedUpFunction> All { get; } = [];

    public bool KnowsNone => known.Count == 0;

    public bool Knows(NetAddress address) => known.ContainsKey(address);

    public void Learn(NetAddress address) => known.TryAdd(address, address);

    public void LearnAlias(NetAddress alias, NetAddress of)
    {
        if (known.TryGetValue(of, out NetAddress first))
            known.TryAdd(alias, first);
    }

    /// <summary>
    /// The UP function with this PFCP address, started on first use. Null if there is none, or it is not to be replayed.
    /// </summary>
    public ReplayedUpFunction? At(NetAddress address)
    {
        if (!known.TryGetValue(address, out NetAddress first)
            || (Options.UpFunction is { } only && known[NetAddress.From(only)] != first))
        {
            return null;
        }

        if (!running.TryGetValue(first, out ReplayedUpFunction? function))
        {
            if (All.Count == MostRunning)
            {
                Result.Warn($"the capture has more than {MostRunning} UP functions; the rest are left out; --upf picks one");
                return null;
            }

            All.Add(running[first] = function = new ReplayedUpFunction(first.ToIPAddress(), this));
            Result.UpFunctions.Add(function.Name);
        }

        return function;
    }

    /// <summary>Runs the timers of all engines in one order, so that the output's clock never runs backward.</summary>
    /// <returns>The engines' time at this time of the capture.</returns>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public long Advance(long captured)
    {
        clock.GoTo(captured);
        for (long reached = 0; ;)
        {
            (ReplayedUpFunction? next, long deadline) = (null, clock.Now + 1);
            foreach (ReplayedUpFunction function in All)
            {
                if (function.Engine.NextDeadline is long due && due < deadline)
                    (next, deadline) = (function, due);
            }

            if (next is null || !clock.Reaches(deadline, reached))
                return clock.Now;
            next.Advance(deadline);
            reached = Math.Max(reached, deadline);
        }
    }

    public void Finish(long captured)
    {
        long now = Advance(captured);
        All.ForEach(function => function.Finish(now));
    }

    public void Dispose() => All.ForEach(function => function.Dispose());
}
