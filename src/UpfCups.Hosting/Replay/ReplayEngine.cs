using System.Runtime.CompilerServices;
using UpfCups.Hosting.History;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane;
using UpfCups.UserPlane.Control;

namespace UpfCups.Hosting.Replay;

/// <summary>An engine whose input goes through a <see cref="UsageRecorder"/> if the replay is to draw a page.</summary>
internal readonly struct ReplayEngine
{
    private readonly UsageRecorder? recorder;

    /// <param name="totalsOf">By SEID, where a session's histories go. Null if none are kept.</param>
    public ReplayEngine(
        EngineOptions options, IEngineOutput host, IRoutes? routes, long now, Func<ulong, SessionTotals>? totalsOf)
    {
        if (totalsOf is not null)
            recorder = new UsageRecorder(host, options.Marking, (seid, urrs) => totalsOf(seid).Histories = urrs);
        Engine = new Engine(options, recorder ?? host, routes, now);
    }

    public Engine Engine { get; }

    public void HandlePfcp(PfcpMessage message, PfcpPath path, long now, Choices? choices = null)
    {
        if (recorder is null)
            Engine.HandlePfcp(message, path, now, choices);
        else
            recorder.HandlePfcp(Engine, message, path, now, choices);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Process(Span<byte> memory, ref Packet packet, long now)
    {
        if (recorder is null)
            Engine.Process(new PacketBatch(memory, new Span<Packet>(ref packet)), now);
        else
            recorder.Process(Engine, memory, ref packet, now);
    }
}
