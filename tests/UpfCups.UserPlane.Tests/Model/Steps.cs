namespace UpfCups.UserPlane.Tests.Model;

/// <summary>One line of a script. The first is the <see cref="Request"/> that establishes the session.</summary>
internal abstract record Step;

/// <param name="Lazy">The engine's timers are not run, so the session must catch up by itself.</param>
internal sealed record Wait(int Ticks, bool Lazy) : Step
{
    public override string ToString() => $"{(Lazy ? "jump" : "wait")} {Ticks * SessionModel.Tick / 1e9} s";
}

internal sealed record Batch(Datagram[] Packets) : Step
{
    public override string ToString() => $"send {string.Join(", ", Packets.AsEnumerable())}";
}

/// <param name="Refused">It also names a rule that does not exist, so nothing of it may take effect.</param>
internal sealed record Request(Change[] Changes, bool Refused = false) : Step
{
    public override string ToString() => $"{(Refused ? "refused" : "request")} {string.Join("\n      ", Changes.AsEnumerable())}";
}

internal sealed record Deletion(bool ByUpFunction) : Step;

/// <param name="Other">To or from the server of PDRs 3 and 4. PDRs 1 and 2 take whatever those do not.</param>
internal readonly record struct Datagram(bool Uplink, int Size, bool Other, int Port)
{
    public override string ToString() => $"{(Uplink ? "up" : "down")} {Size}{(Other ? " other" : "")} :{Port}";
}

internal abstract record Change;

internal sealed record UrrChange(uint Id, Field[] Fields, bool Create = false) : Change
{
    public override string ToString() => $"{(Create ? "create" : "update")} URR {Id}: {string.Join("; ", Fields.AsEnumerable())}";
}

internal sealed record UrrRemoval(uint Id) : Change;

/// <param name="Id">Null is QAURR.</param>
internal sealed record Query(uint? Id, uint? Reference) : Change;

/// <summary>Odd PDRs are uplink. What is null is left out of the request. Times are in seconds.</summary>
internal sealed record PdrChange(int Id, uint[] Urrs, int? Activation = null, int? Deactivation = null, bool Create = false)
    : Change
{
    public override string ToString() => $"{(Create ? "create" : "update")} PDR {Id}: URRs {Field.Print(Urrs)}"
        + (Activation is null ? "" : $"; from {Activation}") + (Deactivation is null ? "" : $"; until {Deactivation}");
}

internal sealed record PdrRemoval(int Id) : Change;

internal sealed record FarChange(bool Uplink, Fate Action) : Change;

internal sealed record GateChange(bool UplinkClosed, bool DownlinkClosed) : Change;

/// <summary>SUMPC, or else RUMUC.</summary>
internal sealed record Pause(bool Stop) : Change;

/// <summary>What a FAR does, from the mildest to the strictest.</summary>
internal enum Fate
{
    Forward,
    Buffer,
    Drop,
}

/// <summary>An IE of a URR, or all of one type. A null value is the zero-length IE that removes it.</summary>
internal sealed record Field(IeType Type, object Value)
{
    public static string Print(object value) => value switch
    {
        null => "none",
        Volume volume => $"{volume.Total}/{volume.Uplink}/{volume.Downlink}",
        Array list => $"[{string.Join(", ", list.Cast<object>().Select(Print))}]",
        _ => value.ToString(),
    };

    public override string ToString() => $"{Type} {Print(Value)}";
}

/// <summary>A Monitoring Time in seconds. Its Subsequent values go by the types of the plain thresholds and quotas.</summary>
internal sealed record Tariff(int At, Field[] Subsequent)
{
    public override string ToString() => $"{At} {Field.Print(Subsequent)}";
}
