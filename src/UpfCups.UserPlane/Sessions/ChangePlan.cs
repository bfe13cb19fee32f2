using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>
/// What a request does to a session, without the session's own values. Like a prepared statement, it is worked out once and then
/// serves every request of the same shape to a session of the same template.
/// </summary>
/// <param name="Template">The template of the new rules.</param>
internal sealed record ChangePlan(RuleTemplate Template)
{
    /// <summary>Null if the session's block must be replaced.</summary>
    public BlockPatch? Patch { get; init; }

    /// <summary>The patch is all that changes, so the session's URRs need not be unpacked.</summary>
    public bool IsOnlyPatch { get; init; }

    /// <summary>The session's rules before the change, unless they are shared. This saves unpacking them again.</summary>
    public RuleSet? Before { get; init; }

    /// <summary>For each URR of the new rules, which of its parts the request carried. Null if the request creates it.</summary>
    public required UrrGrant?[] Grants { get; init; }

    public required uint[] RemovedUrrs { get; init; }
    public required uint[] QueriedUrrs { get; init; }
    public PfcpSmReqFlags Flags { get; init; }

    /// <summary>The User Plane Inactivity Timer, if the request has one.</summary>
    public uint? InactivityTimer { get; init; }

    /// <summary>The FARs that buffered, and do not notify from now on.</summary>
    public required (uint FarId, bool StillBuffers)[] EndedNotifications { get; init; }

    public required ExtendedBuffering[] Extensions { get; init; }

    /// <summary>Their slots refer to the session's parameters before the change.</summary>
    public required (TunnelTemplate Tunnel, PduSessionContainer Container)[] EndMarkers { get; init; }

    /// <summary>Buffered packets stay as they are, and are not offered to the new rules.</summary>
    public bool LeavesBuffer { get; init; }

    public bool ChangesPdrs { get; init; }
    public bool ChangesFars { get; init; }
}
