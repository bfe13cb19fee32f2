namespace UpfCups.Ports.CaptureFiles;

/// <summary>One record of a capture file. Its bytes are valid only during the call that hands it over.</summary>
public readonly ref struct CapturedFrame
{
    /// <summary>Nanoseconds since 1970; zero if the record has no time.</summary>
    public long Time { get; init; }

    public int LinkType { get; init; }

    /// <summary>Tells the file's interfaces, and the directions on each, apart.</summary>
    public int Interface { get; init; }

    /// <summary>More than the length of <see cref="Bytes"/> if the snap length cut the frame.</summary>
    public long WireLength { get; init; }

    public ReadOnlySpan<byte> Bytes { get; init; }
}

public delegate void FrameHandler(in CapturedFrame frame);

/// <summary>A capture cannot be read further. Every frame before the fault has been handed over.</summary>
public sealed class CaptureException(CaptureFault fault, string message) : Exception(message)
{
    public CaptureFault Fault { get; } = fault;
}

public enum CaptureFault
{
    /// <summary>Not a capture at all.</summary>
    Foreign,

    /// <summary>It ends in the middle of a record, as when the capturing program is killed.</summary>
    Truncated,
    Damaged,
}
