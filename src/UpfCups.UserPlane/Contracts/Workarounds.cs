namespace UpfCups.UserPlane;

/// <summary>Departures from TS 29.244 that some CP functions need.</summary>
[Flags]
public enum Workarounds
{
    None = 0,

    /// <summary>Open5GS crashes on a report without a Volume Measurement, so an empty one is added.</summary>
    EmptyVolumeMeasurement = 1,

    /// <summary>When a new grant lacks a limit that the last one had, Open5GS only clears that limit's trigger.</summary>
    DropUntriggeredLimits = 2,

    /// <summary>free5GC asks for MBQE, and drops a message with the Usage Information that marks such reports.</summary>
    IgnoreMbqe = 4,

    /// <summary>
    /// After a lost heartbeat Open5GS sets its association up again, with the same Recovery Time Stamp, and counts on its
    /// sessions.
    /// </summary>
    KeepSessionsOnSetup = 8,

    /// <summary>Open5GS gives an uplink PDR the framed routes alone, and means the UE's own addresses too.</summary>
    UeBesideFramedRoutes = 16,
}
