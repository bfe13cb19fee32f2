namespace UpfCups.Hosting;

public static class FileFaults
{
    public static string Describe(Exception fault) => fault switch
    {
        FileNotFoundException => "no such file",
        DirectoryNotFoundException => "its folder does not exist",
        UnauthorizedAccessException => "permission denied",
        ArgumentException => "not a file name",
        _ => fault.Message,
    };

    /// <exception cref="InputException">It cannot be read.</exception>
    public static Stream OpenRead(string path)
    {
        try
        {
            return Directory.Exists(path)
                ? throw new InputException($"cannot read {path}: it is a folder")
                : new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite, 0, FileOptions.SequentialScan);
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InputException($"cannot read {path}: {Describe(fault)}");
        }
    }
}
