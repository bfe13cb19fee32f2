using System.Globalization;
using Microsoft.Win32.SafeHandles;
using UpfCups.Ports.Linux;

namespace UpfCups.Hosting.State;

/// <summary>One file of the journal. It begins with a commit, and no commit goes on in the next one.</summary>
internal sealed class JournalSegment : IDisposable
{
    public const string Pattern = Prefix + "*";

    /// <summary>A start writes its first segment under this name, and renames it once the state is accepted.</summary>
    public const string DraftName = Prefix + "new";

    private const string Prefix = "journal-";

    private WatchedFile watch;
    private long fileLength, syncedLength;

    private JournalSegment(string path, FileMode mode, FileAccess access)
    {
        File = System.IO.File.OpenHandle(path, mode, access, FileShare.ReadWrite, FileOptions.SequentialScan);
        (watch, fileLength) = (new WatchedFile(path), RandomAccess.GetLength(File));
    }

    public SafeFileHandle File { get; }

    public long Number { get; private init; }

    /// <summary>The position of its first octet in the journal.</summary>
    public long Start { get; private init; }

    /// <summary>The checksum of the frame before it.</summary>
    public uint Seed { get; private init; }

    /// <summary>Of its valid frames. In a file of an earlier run, a torn commit may follow them.</summary>
    public long Length { get; set; }

    public long End => Start + Length;

    public static string NameOf(long number) => string.Create(CultureInfo.InvariantCulture, $"{Prefix}{number}");

    public static bool IsName(string name) => name == DraftName || NumberIn(name) is not null;

    public static JournalSegment Open(string folder, long number, long start, uint seed) =>
        new(Path.Combine(folder, NameOf(number)), FileMode.Open, FileAccess.Read) { Number = number, Start = start, Seed = seed };

    public static JournalSegment Create(string path, long number, long start, uint seed)
    {
        var segment = new JournalSegment(path, FileMode.Create, FileAccess.ReadWrite)
        {
            Number = number,
            Start = start,
            Seed = seed,
        };

        // If another program cuts the file, a write at our own offset would hide that behind a hole of zeros.
        FileCalls.AppendOnly(segment.File);
        return segment;
    }

    public static void DeleteFiles(string folder, Func<long, bool> hasNumber)
    {
        foreach (string path in Directory.GetFiles(folder, Pattern))
        {
            if (NumberIn(Path.GetFileName(path)) is { } number && hasNumber(number))
                System.IO.File.Delete(path);
        }
    }

    /// <exception cref="IOException">The frame is not written.</exception>
    public void Append(ReadOnlySpan<byte> frame)
    {
        try
        {
            RandomAccess.Write(File, frame, Length);
            fileLength = Length += frame.Length;
        }
        catch (Exception fault) when (fault is IOException or ArgumentOutOfRangeException)
        {
            // A full disk may have taken a part. .NET reports a limit on the file's size as a bad argument.
            if (RandomAccess.GetLength(File) > Length)
                RandomAccess.SetLength(File, Length);
            throw fault as IOException ?? new IOException("the file is too large");
        }
    }

    /// <summary>Gives a draft its number's name, in place of any file that has it.</summary>
    public void Publish(string folder)
    {
        string path = Path.Combine(folder, NameOf(Number));
        System.IO.File.Move(Path.Combine(folder, DraftName), path, overwrite: true);
        watch = new WatchedFile(path);
    }

    /// <summary>Brings the file into the page cache on another thread, so that the cleaner need not wait for the disk.</summary>
    public void ReadAhead() => _ = Task.Run(() =>
    {
        try
        {
            byte[] piece = new byte[64 << 10];
            for (long at = 0; RandomAccess.Read(File, piece, at) is > 0 and int read;)
                at += read;
        }
        catch (Exception fault) when (fault is IOException or ObjectDisposedException)
        {
            // The cleaner reports a fault when it reads the file itself.
        }
    });

    /// <summary>On the sync thread.</summary>
    public void Sync(long length)
    {
        if (syncedLength < length)
            FileCalls.SyncData(File);
        syncedLength = length;
    }

    /// <summary>What has happened to the file, or null.</summary>
    public string? Damage() => watch.Damage(fileLength);

    public void Dispose() => File.Dispose();

    private static long? NumberIn(string name) => name.StartsWith(Prefix, StringComparison.Ordinal)
        && long.TryParse(name.AsSpan(Prefix.Length), NumberStyles.None, CultureInfo.InvariantCulture, out long number)
        ? number
        : null;
}
