namespace UpfCups.Hosting.Output;

/// <summary>A file that takes its name only once it is whole, so that a failed run leaves an earlier one intact.</summary>
public sealed class OutputFile : IDisposable
{
    private readonly string path;
    private readonly string? temporary;

    private OutputFile(Stream stream, string path, string? temporary) =>
        (Stream, this.path, this.temporary) = (stream, path, temporary);

    public Stream Stream { get; }

    /// <param name="others">The run's inputs and other outputs, none of which it may replace.</param>
    public static OutputFile Create(string path, params IEnumerable<string?> others)
    {
        try
        {
            if (Directory.Exists(path))
                throw new InputException($"cannot write {path}: it is a folder");
            if (OpenIfDevice(path) is { } device)
                return new OutputFile(device, path, null);
            string target = Resolve(path);
            if (others.Any(other => other is not null && Resolve(other) == target))
                throw new InputException($"cannot write {path}: this run also uses that file for something else");
            string temporary = $"{target}.{Environment.ProcessId}.partial";
            var stream = new FileStream(temporary, FileMode.Create, FileAccess.Write, FileShare.None, 1 << 16);
            return new OutputFile(stream, target, temporary);
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InputException($"cannot write {path}: {FileFaults.Describe(fault)}");
        }
    }

    /// <summary>For a live run, which cannot be repeated: what is written goes out at once, after what the file holds.</summary>
    public static FileStream Append(string path, string? input)
    {
        try
        {
            return input is not null && Resolve(input) == Resolve(path)
                ? throw new InputException($"cannot write {path}: this run also uses that file for something else")
                : new FileStream(path, FileMode.Append, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InputException($"cannot write {path}: {FileFaults.Describe(fault)}");
        }
    }

    public void Commit()
    {
        Stream.Dispose();
        if (temporary is not null)
            File.Move(temporary, path, overwrite: true);
    }

    public void Dispose()
    {
        if (temporary is not null)
            File.Delete(temporary);
        Stream.Dispose();
    }

    /// <summary>A pipe or a device is written in place.</summary>
    private static FileStream? OpenIfDevice(string path)
    {
        if (!File.Exists(path))
            return null;
        var stream = new FileStream(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite, 1 << 16);
        if (!stream.CanSeek || Path.GetDirectoryName(Path.GetFullPath(path)) == "/dev")
            return stream;
        stream.Dispose();
        return null;
    }

    /// <summary>The full path, with the links in it followed.</summary>
    private static string Resolve(string path)
    {
        var file = new FileInfo(path);
        string full = file.LinkTarget is null ? file.FullName : file.ResolveLinkTarget(returnFinalTarget: true)!.FullName;
        return Path.GetDirectoryName(full) is { } folder ? Path.Combine(Resolve(folder), Path.GetFileName(full)) : full;
    }
}
