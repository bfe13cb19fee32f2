namespace UpfCups.Hosting.Output;

/// <summary>A file that takes its name only once it is whole, so that a failed run leaves an earlier one intact.</summary>
public sealed class OutputFile : IDisposable
{
    private const string StandardOutput = "/dev/stdout";
    private const string StandardError = "/dev/stderr";

    private readonly string path;
    private readonly string? temporary;

    private OutputFile(Stream stream, string path, string? temporary) =>
        (Stream, this.path, this.temporary) = (stream, path, temporary);

    public Stream Stream { get; }

    /// <summary>To write it takes the place of a file that is there.</summary>
    public bool Replaces => temporary is not null && File.Exists(path);

    /// <param name="others">The run's inputs and other outputs, none of which it may replace.</param>
    public static OutputFile Create(string path, params IEnumerable<string?> others) => Explained(path, () =>
    {
        FileIdentity identity = Check(path, others);
        if (identity.Kind != FileKind.Stored)
            return new(new FileStream(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite, 1 << 16), path, null);

        // The shell has that file open, and what is printed would go to one that has lost its name.
        string target = FileIdentity.Resolve(path);
        if (identity == FileIdentity.Of(StandardOutput) || identity == FileIdentity.Of(StandardError))
            throw new InputException($"cannot write {path}: output is redirected to the file {target}; give that name instead");
        string temporary = $"{target}.{Random.Shared.Next():x8}.partial";
        var options = new FileStreamOptions { Mode = FileMode.CreateNew, Access = FileAccess.Write, BufferSize = 1 << 16 };
        if (File.Exists(target))
        {
            // A rename would go past the file's protection, and make private records public.
            File.OpenHandle(target, FileMode.Open, FileAccess.Write, FileShare.ReadWrite).Dispose();
            if (!OperatingSystem.IsWindows())
                options.UnixCreateMode = File.GetUnixFileMode(target);
        }

        return new OutputFile(new FileStream(temporary, options), target, temporary);
    });

    /// <summary>For a live run, which cannot be repeated: what is written goes out at once, after what the file holds.</summary>
    public static FileStream Append(string path, string? input) => Explained(path, () =>
    {
        Check(path, [input]);
        return new FileStream(path, FileMode.Append, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
    });

    /// <summary>For a file that is opened later, if at all.</summary>
    public static void CheckApart(string path, params IEnumerable<string?> others) => Explained(path, () => Check(path, others));

    /// <summary>What is printed would end up among what is written to this path.</summary>
    public static bool IsStandardOutput(string path) => path == StandardOutput
        || (FileIdentity.Of(path) is { Kind: not FileKind.Device } identity && identity == FileIdentity.Of(StandardOutput));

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

    /// <summary>A device, such as /dev/null, may be named many times.</summary>
    private static FileIdentity Check(string path, IEnumerable<string?> others)
    {
        if (path is "-" or "")
            throw new InputException($"cannot write '{path}': an output needs a file name; for a pipe, give {StandardOutput}");
        if (Directory.Exists(path))
            throw new InputException($"cannot write {path}: it is a folder");
        FileIdentity identity = FileIdentity.Of(path);
        return identity.Kind != FileKind.Device
            && others.Any(other => other is { Length: > 0 } && FileIdentity.Of(other) == identity)
            ? throw new InputException($"cannot write {path}: this run also uses that file for something else")
            : identity;
    }

    private static T Explained<T>(string path, Func<T> open)
    {
        try
        {
            return open();
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InputException($"cannot write {path}: {FileFaults.Describe(fault)}");
        }
    }
}
