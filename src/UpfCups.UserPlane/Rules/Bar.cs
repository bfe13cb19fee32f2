namespace UpfCups.UserPlane.Rules;

/// <summary>A DL Buffering Duration in nanoseconds, with its DL Buffering Suggested Packet Count.</summary>
public sealed record ExtendedBuffering(long Duration, int? SuggestedPackets);

/// <summary>A Buffering Action Rule (tables 7.5.2.6-1 and 7.5.9.2-1).</summary>
public sealed record Bar(uint Id) : IRule<Bar>
{
    public int? SuggestedPackets { get; init; }

    /// <summary>In nanoseconds.</summary>
    public long NotificationDelay { get; init; }

    /// <summary>The extended buffering that the latest message asked for. It applies once, from that message on.</summary>
    public ExtendedBuffering? Extension { get; init; }

    static Bar IRule<Bar>.Create(uint id, RuleReader reader) => new Bar(id).Read(reader);

    Bar IRule<Bar>.Update(RuleReader reader) => Read(reader);

    internal Bar Read(RuleReader reader) => this with
    {
        SuggestedPackets = reader.Optional(IeType.SuggestedBufferingPacketsCount, SuggestedPackets, ie => ie.AsByte()),
        NotificationDelay = reader.Optional(IeType.DownlinkDataNotificationDelay, NotificationDelay,
            ie => ie.AsByte() * 50 * Nanos.Millisecond),
        Extension = ReadExtension(reader),
    };

    private static ExtendedBuffering? ReadExtension(RuleReader reader)
    {
        // A request with EDBN was refused earlier. A Session Report Response cannot be refused, so it gets a warning.
        if (reader.Optional(IeType.ExtendedDlBufferingNotificationPolicy, false, ie => (ie.AsByte() & 1) != 0))
            reader.Warn($"IE {IeType.ExtendedDlBufferingNotificationPolicy} in {reader.Ies.Type} is not acted on");
        if (reader.Optional<long?>(IeType.DlBufferingDuration, null, ie => Duration(ie.AsByte())) is not { } duration)
        {
            if (reader.Has(IeType.DlBufferingSuggestedPacketCount))
                reader.Warn("a DL Buffering Suggested Packet Count without a duration is not acted on");
            return null;
        }

        return new ExtendedBuffering(duration, reader.Optional(IeType.DlBufferingSuggestedPacketCount, null, PacketCount));

        static int? PacketCount(Ie ie) => (int)ie.Read().Number(Math.Min(2, ie.Value.Length));
    }

    /// <summary>Decodes a DL Buffering Duration (table 8.2.29.1).</summary>
    private static long Duration(byte timer) => timer >> 5 == 7
        ? Nanos.Never
        : (timer & 31) * Nanos.Second * (timer >> 5) switch { 0 => 2, 2 => 600, 3 => 3600, 4 => 36000, _ => 60 };
}
