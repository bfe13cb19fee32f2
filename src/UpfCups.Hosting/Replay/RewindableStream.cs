namespace UpfCups.Hosting.Replay;

/// <summary>Lets a pipe be read from its start once more, by keeping what the first reading took in a temporary file.</summary>
internal sealed class RewindableStream(Stream source) : Stream
{
    private readonly long start = source.CanSeek ? source.Position : 0;
    private readonly FileStream? kept = source.CanSeek ? null : new FileStream(
        Path.GetTempFileName(), FileMode.Open, FileAccess.ReadWrite, FileShare.Delete, bufferSize: 0, FileOptions.DeleteOnClose);

    private bool isRewound;

    public override bool CanRead => true;

    public override bool CanSeek => false;

    public override bool CanWrite => false;

    public override long Length => throw new NotSupportedException();

    public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

    public void Rewind()
    {
        (kept ?? source).Position = start;
        isRewound = true;
    }

    public override int Read(byte[] buffer, int offset, int count) => Read(buffer.AsSpan(offset, count));

    public override int Read(Span<byte> buffer)
    {
        if (isRewound && kept?.Read(buffer) is > 0 and int again)
            return again;
        int read = source.Read(buffer);
        if (!isRewound)
            kept?.Write(buffer[..read]);
        return read;
    }

    public override ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default) =>
        new(Read(buffer.Span));

    public override void Flush()
    {
    }

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    public override void SetLength(long value) => throw new NotSupportedException();

    public override void Write(byte[] buffer, int offset, int count) => throw new NotSupportedException();

    protected override void Dispose(bool disposing)
    {
        if (disposing)
            kept?.Dispose();
        base.Dispose(disposing);
    }
}
