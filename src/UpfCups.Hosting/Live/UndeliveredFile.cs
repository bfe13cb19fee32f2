using System.Text;
using Microsoft.Extensions.Logging;
using UpfCups.Hosting.Output;

namespace UpfCups.Hosting.Live;

/// <summary>
/// Keeps the usage that no CP function acknowledged. A write adds whole lines or nothing. If it fails, the log gets the lines,
/// and they wait for the next try.
/// </summary>
internal sealed class UndeliveredFile(string path, ILogger logger) : IDisposable
{
    /// <summary>Past this, the log alone has the lines.</summary>
    private const int MostWaiting = 64 << 20;

    private readonly MemoryStream lines = new();
    private int logged;
    private bool announced;

    /// <summary>The lines that wait for <see cref="Flush"/>.</summary>
    public ReadOnlySpan<byte> Waiting => lines.GetBuffer().AsSpan(0, (int)lines.Length);

    /// <summary>Some of them have not been tried yet.</summary>
    private bool HasNewLines => lines.Length > logged;

    public void Add(ReadOnlySpan<byte> written) => lines.Write(written);

    public void Flush()
    {
        if (lines.Length == 0)
            return;
        try
        {
            Append();
            if (!announced || logged > 0)
                logger.Warning($"usage that no CP function acknowledged is kept in {path}");
            announced = true;
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException)
        {
            if (HasNewLines)
            {
                logger.Error($"cannot write {path} ({FileFaults.Describe(fault)}), so unacknowledged usage follows here:\n"
                    + Encoding.UTF8.GetString(Waiting[logged..]).TrimEnd());
            }

            logged = (int)lines.Length;
            if (logged < MostWaiting)
                return;
        }

        lines.SetLength(logged = 0);
    }

    public void Dispose() => lines.Dispose();

    private void Append()
    {
        Directory.CreateDirectory(Path.GetDirectoryName(Path.GetFullPath(path))!);
        bool isStored = FileIdentity.Of(path).Kind == FileKind.Stored;
        try
        {
            if (isStored && File.Exists(path))
                CutTornLine();
        }
        catch (UnauthorizedAccessException)
        {
            // A file that may only be appended to is still written.
        }

        using var file = new FileStream(path, FileMode.Append, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
        long before = isStored ? file.Length : 0;
        try
        {
            lines.WriteTo(file);
            file.Flush(flushToDisk: true);
        }
        catch (IOException) when (isStored)
        {
            file.SetLength(before);
            throw;
        }
    }

    /// <summary>
    /// A crash, or an earlier version on a full disk, may have left half a line. A whole one only gets its line end.
    /// </summary>
    private void CutTornLine()
    {
        using var file = new FileStream(path, FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite, bufferSize: 0);
        byte[] tail = new byte[Math.Min(file.Length, 1 << 16)];
        file.Seek(-tail.Length, SeekOrigin.End);
        file.ReadExactly(tail);
        ReadOnlySpan<byte> last = tail.AsSpan(tail.AsSpan().LastIndexOf((byte)'\n') + 1);
        if (last.IsEmpty)
            return;
        if (last[0] != '{' || last.Count((byte)'{') == last.Count((byte)'}'))
        {
            file.WriteByte((byte)'\n');
            return;
        }

        logger.Warning($"{path} ended in half a line, which is removed: {Text.OneLine(Encoding.UTF8.GetString(last))}");
        file.SetLength(file.Length - last.Length);
    }
}
