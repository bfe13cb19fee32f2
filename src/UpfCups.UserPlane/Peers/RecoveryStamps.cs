using UpfCups.UserPlane.Packing;

namespace UpfCups.UserPlane.Peers;

/// <summary>
/// The Recovery Time Stamps in one PFCP entity's heartbeats. A later one means that it has lost its sessions (TS 23.007 clause
/// 19A). OpenAirInterface puts the current time in every Heartbeat Request, so a later stamp in a request counts only from a peer
/// that has been seen to repeat its stamp.
/// </summary>
internal sealed class RecoveryStamps
{
    /// <summary>The latest stamp seen in a Heartbeat Request, and the first request that had it.</summary>
    private (long Stamp, uint SequenceNumber, long At) lastRequest;
    private long? lastAnswered;

    /// <summary>The stamp in the entity's first heartbeat. Null until then.</summary>
    public long? Started { get; private set; }

    /// <summary>The entity has repeated a stamp, so the stamps in its requests can be trusted.</summary>
    public bool Repeats { get; set; }

    /// <summary>True if the stamp is later than <see cref="Started"/>.</summary>
    /// <param name="setupStamp">The Association Setup's stamp. It may be another entity's, so is no baseline.</param>
    public bool HearRequest(long stamp, uint sequenceNumber, long? setupStamp, long now)
    {
        Repeats |= stamp == setupStamp || stamp == lastAnswered
            || (stamp == lastRequest.Stamp && sequenceNumber != lastRequest.SequenceNumber
                && now - lastRequest.At > Nanos.Second);
        lastRequest = stamp == lastRequest.Stamp ? lastRequest : (stamp, sequenceNumber, now);
        return stamp > (Started ??= stamp);
    }

    /// <summary>True if the stamp is later than <see cref="Started"/>.</summary>
    public bool HearResponse(long stamp) => (lastAnswered = stamp) > (Started ??= stamp);

    public void Restart(long stamp) => Started = stamp;

    public void Code(Coder c) => (Started, Repeats) = (c.Instant(Started), c.Flag(Repeats));
}
