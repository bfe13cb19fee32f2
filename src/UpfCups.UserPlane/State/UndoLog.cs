using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.State;

/// <summary>
/// What the counters held before the batch in flight. Packets are counted before they are sent, so after a crash this takes
/// their counts back. It is the first block of its worker's slab.
/// </summary>
internal sealed unsafe class UndoLog
{
    private const uint Start = Slab.WordsPerLine;

    /// <summary>Enough for a batch whose packets each meet the most URRs that a session can have.</summary>
    private const int Capacity = PacketBatch.Capacity * (RuleSet.MaxRulesOfOneType + 2);

    private readonly Note* header, end;
    private Note* next;
    private uint batch = 1;

    public UndoLog(Slab slab)
    {
        header = (Note*)Unsafe.AsPointer(ref slab.At<Note>(slab.Allocate((Capacity + 1) * sizeof(Note))));
        *header = new Note { Index = Capacity, Batch = batch };
        next = header + 1;
        end = next + Capacity;
    }

    /// <summary>The words that an earlier run's last batch changed: their old values, by slab index.</summary>
    public static Dictionary<uint, ulong> Read(IRecords earlier)
    {
        Dictionary<uint, ulong> words = [];
        Note first = earlier.Read<Note>(Start);
        for (uint i = 1; i <= Math.Min(first.Index, Capacity); i++)
        {
            Note note = earlier.Read<Note>(Start + (2 * i));
            if (note.Batch != first.Batch)
                break;
            words.TryAdd(note.Index, note.Word);
        }

        return words;
    }

    /// <summary>Logs a word's value. Call it before the word changes.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Keep(uint index, ulong word)
    {
        Note* note = next;
        if (note == end)
            return;
        note->Word = word;
        note->Index = index;
        Volatile.Write(ref note->Batch, batch);
        next = note + 1;
    }

    /// <summary>Empties the log. Call it once the batch has left.</summary>
    public void Clear()
    {
        // An idle worker must not make the page dirty.
        if (next == header + 1)
            return;

        // Zero is for notes that were never written.
        batch = Math.Max(1, batch + 1);
        Volatile.Write(ref header->Batch, batch);
        next = header + 1;
    }

    /// <summary>A log entry. The first is the header: it names the batch in flight, and its Index is the capacity.</summary>
    private struct Note
    {
        public ulong Word;
        public uint Index;

        /// <summary>The log ends at the first note of another batch.</summary>
        public uint Batch;
    }
}
