namespace UpfCups.Charging.Records.Pruning;

/// <summary>Temporary files that do not outlive the process, however it ends.</summary>
internal static class SpillFile
{
    public static FileStream Create(string folder)
    {
        string path = Path.Combine(folder, $"upfcups-{Guid.NewGuid():N}.tmp");
        var options = new FileStreamOptions { Mode = FileMode.CreateNew, Access = FileAccess.ReadWrite, BufferSize = 0 };
        if (OperatingSystem.IsWindows())
            options.Options = FileOptions.DeleteOnClose;
        else
            options.UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite;
        try
        {
            var file = new FileStream(path, options);

            // Unix only imitates DeleteOnClose, and a signal would leave the file behind.
            if (!OperatingSystem.IsWindows())
                File.Delete(path);
            return file;
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException)
        {
            throw new IOException($"cannot make a temporary file in {folder}; set TMPDIR to a folder that can be written", fault);
        }
    }
}
