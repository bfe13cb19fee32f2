using UpfCups.Hosting.Output;

namespace UpfCups.Hosting.State;

/// <summary>Notices that a file which is open has been deleted, replaced or cut short. It never opens the file itself.</summary>
internal sealed class WatchedFile(string path)
{
    private readonly FileIdentity identity = FileIdentity.Of(path);
    private long least;

    /// <summary>What has happened to it, or null.</summary>
    /// <param name="length">The length that it must have, if that is known. Otherwise it may grow.</param>
    public string? Damage(long? length = null)
    {
        var file = new FileInfo(path);
        if (!file.Exists || FileIdentity.Of(path) != identity)
            return $"{file.Name} was {(file.Exists ? "replaced" : "deleted")}";
        if (file.Length < (length ?? least))
            return $"{file.Name} was cut short";
        least = file.Length;
        return file.Length > length ? $"{file.Name} was added to" : null;
    }
}
