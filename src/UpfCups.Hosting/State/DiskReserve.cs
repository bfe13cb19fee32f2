using UpfCups.Ports;

namespace UpfCups.Hosting.State;

/// <summary>
/// A file that is given up when the disk is full, so that sessions can still report and end, and a restart has room.
/// </summary>
internal sealed class DiskReserve(string folder)
{
    public const string Name = "reserve";

    private const long Largest = 32 << 20;

    private readonly string path = Path.Combine(folder, Name);

    /// <summary>An eighth of what was free when it was first made.</summary>
    private long least;

    /// <summary>It exists, and a start would not fit beside it.</summary>
    public bool IsInTheWay => File.Exists(path) && Free < RoomForStart;

    private long Free => new DriveInfo(folder).AvailableFreeSpace;

    /// <summary>A start makes a second generation of counters, and copies records. About half the journal is live.</summary>
    private long RoomForStart =>
        (1 << 20) + SizeOf(CounterFiles.Pattern) + SizeOf(StateDatabase.Name) + (SizeOf(JournalSegment.Pattern) / 2);

    public void GiveUp() => File.Delete(path);

    /// <summary>After a failure it is made only once it fits three times. False if it is not made.</summary>
    /// <exception cref="IOException">It cannot be written.</exception>
    public bool TryMake(bool afterFailure)
    {
        long free = Free;
        least = least > 0 ? least : Math.Clamp(free / 8, 4096, Largest);
        if (afterFailure && free < 3 * least)
            return false;
        using MappedFile file = MappedFile.Create(path);
        file.Extend(0, (int)Math.Clamp(Math.Min(RoomForStart, free / 3), least, Largest));
        return true;
    }

    private long SizeOf(string pattern) => new DirectoryInfo(folder).EnumerateFiles(pattern).Sum(file => file.Length);
}
