namespace UpfCups.UserPlane.Tests.Model;

/// <summary>Something that the model says must happen, in order.</summary>
internal abstract record Entry;

/// <param name="At">Nanoseconds into the script.</param>
internal sealed record Reported(UsageReport Report, long At, MessageType Message) : Entry;

/// <param name="Measuring">The URRs that measure its volume, each with its weight in thousandths.</param>
internal sealed record Forwarded(Datagram Packet, bool ByQuotaFar, (uint Urr, long Weight)[] Measuring) : Entry;

/// <summary>A volume quota as provisioned: total, uplink and downlink, in thousandths of an octet.</summary>
internal sealed record Granted(uint Urr, long?[] Quota, bool Subsequent) : Entry;

internal sealed record Ended(uint Urr) : Entry;
