using System.Text;
using Microsoft.Extensions.Logging;
using UpfCups.Hosting.Output;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Live;

/// <summary>Keeps the usage that no CP function acknowledged. If the file cannot be written, the log gets it.</summary>
internal sealed class UndeliveredFile(string path, string upFunction, ILogger logger) : IDisposable
{
    private readonly MemoryStream lines = new();
    private bool announced;

    public void Add(UsageRecord record) => new UsageRecordWriter(lines).Write(record, upFunction);

    public void Flush()
    {
        if (lines.Length == 0)
            return;
        try
        {
            Directory.CreateDirectory(Path.GetDirectoryName(Path.GetFullPath(path))!);
            using var file = new FileStream(path, FileMode.Append, FileAccess.Write, FileShare.ReadWrite);
            lines.WriteTo(file);
            if (!announced)
                logger.Warning($"usage that no CP function acknowledged is kept in {path}");
            announced = true;
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException)
        {
            logger.Error($"cannot write {path} ({FileFaults.Describe(fault)}), so unacknowledged usage follows here:\n"
                + Encoding.UTF8.GetString(lines.ToArray()).TrimEnd());
        }

        lines.SetLength(0);
    }

    public void Dispose()
    {
        Flush();
        lines.Dispose();
    }
}
