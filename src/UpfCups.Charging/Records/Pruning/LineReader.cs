using System.Security.Cryptography;

namespace UpfCups.Charging.Records.Pruning;

/// <summary>Cuts a stream after each line feed. A line that is longer than the limit comes in several pieces.</summary>
/// <param name="copy">Gets every byte that is read.</param>
internal sealed class LineReader(Stream stream, int longest, Stream? copy = null) : IDisposable
{
    private const int ReadSize = 1 << 18;

    private readonly IncrementalHash digest = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);

    // One byte more than the limit tells a last line that just fits from one that does not.
    private readonly byte[] buffer = GC.AllocateUninitializedArray<byte>(longest + 1);
    private int start;
    private int end;
    private bool drained;

    /// <summary>The number of the line that the last piece is of.</summary>
    public long Line { get; private set; }

    public bool BeginsLine { get; private set; }

    public bool EndsLine { get; private set; } = true;

    public long BytesRead { get; private set; }

    /// <summary>Of the bytes read so far.</summary>
    public byte[] Digest => digest.GetCurrentHash();

    /// <param name="piece">Includes the line's end, and is valid until the next call.</param>
    public bool Next(out ReadOnlySpan<byte> piece)
    {
        int searched = 0;
        int feed;
        while ((feed = buffer.AsSpan((start + searched)..end).IndexOf((byte)'\n')) < 0 && !drained && end - start <= longest)
        {
            searched = end - start;
            Fill();
        }

        piece = buffer.AsSpan(start, feed < 0 ? end - start : searched + feed + 1);
        if (piece.IsEmpty)
            return false;
        start += piece.Length;
        (BeginsLine, EndsLine) = (EndsLine, feed >= 0 || drained);
        if (BeginsLine)
            Line++;
        return true;
    }

    public void Dispose() => digest.Dispose();

    private void Fill()
    {
        if (start > 0)
            buffer.AsSpan(start..end).CopyTo(buffer);
        (start, end) = (0, end - start);
        int read = stream.Read(buffer, end, Math.Min(ReadSize, buffer.Length - end));
        digest.AppendData(buffer, end, read);
        copy?.Write(buffer, end, read);
        end += read;
        BytesRead += read;
        drained = read == 0;
    }
}
