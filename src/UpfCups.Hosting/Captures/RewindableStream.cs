using UpfCups.Ports.CaptureFiles;

namespace UpfCups.Hosting.Captures;

/// <summary>Lets a pipe be read from its start once more, by keeping what the first reading took in a temporary file.</summary>
internal sealed class RewindableStream(Stream source) : ForwardStream
{
    private readonly long start = source.CanSeek ? source.Position : 0;
    private readonly FileStream? kept = source.CanSeek ? null : new FileStream(
        Path.GetTempFileName(), FileMode.Open, FileAccess.ReadWrite, FileShare.Delete, bufferSize: 0, FileOptions.DeleteOnClose);

    private bool isRewound;

    public void Rewind()
    {
        (kept ?? source).Position = start;
        isRewound = true;
    }

    public override int Read(Span<byte> buffer)
    {
        if (isRewound && kept?.Read(buffer) is > 0 and int again)
            return again;
        int read = source.Read(buffer);
        if (!isRewound)
            kept?.Write(buffer[..read]);
        return read;
    }

    protected override void Dispose(bool disposing)
    {
        if (disposing)
            kept?.Dispose();
        base.Dispose(disposing);
    }
}
