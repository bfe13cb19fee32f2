using Microsoft.Extensions.Logging;

namespace UpfCups.Hosting.State;

/// <summary>Looks for damage to a state folder that is in use, and has the folder rebuilt until that succeeds.</summary>
/// <param name="find">Gives what has happened to one of the files, or null.</param>
/// <param name="tryRebuild">Writes the whole folder anew from memory.</param>
internal sealed class DamageGuard(string path, Clock clock, ILogger logger, Func<string?> find, Func<bool> tryRebuild)
{
    /// <summary>Another process that opens the counters waits this long at most.</summary>
    private const long CheckInterval = 200 * Nanos.Millisecond;

    /// <summary>Forwarding pauses during each try.</summary>
    private const long RetryInterval = Nanos.Second;

    private long due;

    /// <summary>The folder has lost its files, and they could not be written anew.</summary>
    public bool IsLost { get; private set; }

    /// <param name="now">Even if the next check is not due.</param>
    public void Check(bool now)
    {
        if (!now && clock.Now < due)
            return;
        if (!IsLost && find() is { } damage)
        {
            logger.Error($"in {path}, {damage}: the state is written anew from memory");
            IsLost = true;
        }

        IsLost = IsLost && !tryRebuild();
        due = clock.Now + (IsLost ? RetryInterval : CheckInterval);
    }
}
