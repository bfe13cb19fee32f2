using UpfCups.Hosting.Output;
using UpfCups.Hosting.State;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Live;

/// <summary>
/// Takes unacknowledged usage to its file on another thread, so that the control thread never waits for the disk. A state folder
/// keeps each chunk of lines until the file has it.
/// </summary>
internal sealed class UndeliveredQueue : IDisposable
{
    /// <summary>Below the size at which the collector takes an array for a large object.</summary>
    private const int ChunkSize = 64 << 10;

    /// <summary>So that the file's buffer, and the work of forgetting what was written, stay small.</summary>
    private const int ChunksPerWrite = 256;

    /// <summary>If the file is this far behind, the control thread waits for it rather than run out of memory.</summary>
    private const int MostChunks = 8192;

    private readonly UndeliveredFile file;
    private readonly StateFolder? state;
    private readonly Clock clock;
    private readonly string upFunction;
    private readonly MemoryStream lines = new();
    private readonly UsageRecordWriter writer;

    /// <summary>The chunks that the file has yet to get, and those that it has got and may not have written.</summary>
    private readonly Queue<(long Key, byte[] Lines)> waiting = [], given = [];

    /// <summary>While it runs, only its thread touches the file.</summary>
    private Task writing = Task.CompletedTask;
    private long nextKey, nextTry;

    public UndeliveredQueue(UndeliveredFile file, string upFunction, StateFolder? state, Clock clock)
    {
        (this.file, this.upFunction, this.state, this.clock, writer) = (file, upFunction, state, clock, new(lines));
        _ = Task.Run(WarmUp);
    }

    /// <summary>When <see cref="Write"/> is next needed.</summary>
    public long NextDeadline => waiting.Count > 0 && !writing.IsCompleted ? clock.Now + Nanos.Millisecond : Nanos.Never;

    /// <summary>Takes over the lines that the earlier run had not written.</summary>
    public void Restore()
    {
        foreach ((long key, byte[] chunk) in state?.ReadUndelivered() ?? [])
        {
            waiting.Enqueue((key, chunk));
            nextKey = key + 1;
        }
    }

    public void Add(UsageRecord record)
    {
        writer.Write(record, upFunction);
        if (lines.Length >= ChunkSize)
            Keep();
    }

    /// <summary>Before a commit: puts the new lines in the state folder.</summary>
    public void Keep()
    {
        if (lines.Length == 0)
            return;
        byte[] chunk = lines.ToArray();
        lines.SetLength(0);
        state?.KeepUndelivered(nextKey, chunk);
        waiting.Enqueue((nextKey++, chunk));
    }

    /// <summary>For a state folder that has lost its records.</summary>
    public void KeepAll()
    {
        Keep();
        foreach ((long key, byte[] chunk) in given.Concat(waiting))
            state?.KeepUndelivered(key, chunk);
    }

    /// <summary>After a commit: starts the next write if the last has ended. A failed one is retried each second.</summary>
    /// <param name="waits">Returns only when each line has been tried.</param>
    public void Write(bool waits)
    {
        if (!writing.IsCompleted && !waits && waiting.Count < MostChunks)
            return;
        EndWrite();
        for (bool isDue = given.Count > 0 && (waits || clock.Now >= nextTry); isDue || waiting.Count > 0; isDue = false)
        {
            BeginWrite();
            if (!waits)
                return;
            EndWrite();
        }
    }

    public void Dispose()
    {
        Task.WaitAny(writing);
        file.Dispose();
        lines.Dispose();
    }

    /// <summary>The JIT takes 25 ms for the first record, which would otherwise hold up all PFCP in a mass deletion.</summary>
    private static void WarmUp() => new UsageRecordWriter(Stream.Null).Write(
        new UsageRecord(0, new NodeId(""), 0, 0, new UsageReport(0, 0, UsageReportTrigger.Termr)), "");

    private void BeginWrite()
    {
        List<byte[]> chunks = [];
        while (chunks.Count < ChunksPerWrite && waiting.TryDequeue(out (long Key, byte[] Lines) chunk))
        {
            given.Enqueue(chunk);
            chunks.Add(chunk.Lines);
        }

        nextTry = clock.Now + Nanos.Second;
        writing = Task.Run(() =>
        {
            chunks.ForEach(chunk => file.Add(chunk));
            file.Flush();
        });
    }

    private void EndWrite()
    {
        writing.GetAwaiter().GetResult();
        while (file.Waiting.IsEmpty && given.TryDequeue(out (long Key, byte[] Lines) chunk))
            state?.ForgetUndelivered(chunk.Key);
    }
}
