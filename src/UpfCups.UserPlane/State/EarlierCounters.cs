using System.Runtime.InteropServices;
using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.State;

/// <summary>
/// One worker's slab as an earlier run left it, less the batch that was in flight. What is missing reads as zero.
/// </summary>
internal sealed class EarlierCounters : IRecords
{
    private readonly IStateStore store;
    private readonly int worker;
    private readonly Dictionary<uint, ulong> undone = [];

    public EarlierCounters(IStateStore store, int worker)
    {
        (this.store, this.worker) = (store, worker);
        undone = UndoLog.Read(this);
    }

    public void CopyTo(uint index, Span<byte> record)
    {
        (long chunk, long at) = Math.DivRem((long)index * Slab.WordSize, Slab.ChunkSize);
        ReadOnlySpan<byte> octets = store.EarlierCounters(worker, (int)chunk, Slab.ChunkSize);
        if (at + record.Length > octets.Length)
            return;
        octets.Slice((int)at, record.Length).CopyTo(record);
        Span<ulong> words = MemoryMarshal.Cast<byte, ulong>(record);
        for (int i = 0; undone.Count > 0 && i < words.Length; i++)
            words[i] = undone.GetValueOrDefault(index + (uint)i, words[i]);
    }
}
