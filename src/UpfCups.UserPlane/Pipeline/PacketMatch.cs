using UpfCups.UserPlane.Rules;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>The rules that a packet meets.</summary>
/// <param name="User">The user's IP packet within it.</param>
/// <param name="Action">What its PDR's gates and FAR do, before any quota or bit rate.</param>
/// <param name="UrrIds">The URRs that must count it if it is forwarded.</param>
public readonly record struct PacketMatch(Session Session, Packet User, bool IsUplink, Verdict Action, Far? Far, uint[] UrrIds);
