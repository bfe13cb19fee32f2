using UpfCups.Charging.Records;
using UpfCups.Charging.Sessions;

namespace UpfCups.Hosting.Charging;

/// <summary>What the reference CP function charged, in a replay or live.</summary>
/// <param name="HasPolicy">False if the subscribers were found in a capture that came with no rules.</param>
public sealed record ChargingResult(IReadOnlyList<ChargingSession> Subscribers, Totals Totals, long Start, bool HasPolicy = true);
