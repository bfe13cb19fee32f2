using System.Globalization;
using Microsoft.AspNetCore.Http;
using UpfCups.Hosting.Configuration;
using UpfCups.Hosting.Output;
using UpfCups.UserPlane;
using UpfCups.UserPlane.Inspection;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.Hosting.Http;

/// <summary>The JSON routes. Each reads its query, has the control thread look, and gives the fields of the answer.</summary>
/// <remarks>A <see cref="FormatException"/> names a fault of the query.</remarks>
internal sealed class Api(IMonitoredHost host)
{
    private const int UsualPage = 50, LargestPage = 500;

    public Task<object> StatusAsync() => host.AskAsync<object>(now => new
    {
        Time = TimeOf(now),
        Sessions = host.Engine.Sessions.Count,
        Associations = host.Engine.AssociationCount,
        ReportBacklog = host.Engine.UnansweredReports,
        Workers = host.Engine.Workers.Count,
        host.Engine.BusyPercent,
        Uplink = Forwarded(uplink: true),
        Downlink = Forwarded(uplink: false),
        Dropped = Metrics.Drops(host.Engine).Concat(host.PortLosses).Where(drop => drop.Value > 0)
            .AggregateBy(drop => drop.Key, 0L, (sum, drop) => sum + drop.Value).ToDictionary(),
    });

    public Task<object> PeersAsync(IQueryCollection query)
    {
        (int cursor, int limit) = PageOf(query);
        return host.AskAsync<object>(_ => new
        {
            Total = host.Engine.AssociationCount,
            Peers = host.Engine.Inspector.Peers.OrderBy(peer => peer.NodeId.Name, StringComparer.Ordinal).Skip(cursor).Take(limit)
                .Select(peer => new
                {
                    NodeId = peer.NodeId.Name,
                    Address = $"{peer.Address}",
                    Started = TimeOf(peer.Started),
                    Features = Names.OfFlags(peer.Features),
                    peer.Sessions,
                }).ToList(),
            Next = (long)cursor + limit < host.Engine.AssociationCount ? cursor + limit : (int?)null,
        });
    }

    public Task<object> SessionsAsync(IQueryCollection query)
    {
        (int cursor, int limit) = PageOf(query, "ue", "teid", "seid");
        Engine engine = host.Engine;
        NetAddress? ue = Read(query, "ue", text => NetAddress.From(Values.Address(text)));
        (ulong? teid, ulong? seid) = (Read(query, "teid", text => Identifier(text, uint.MaxValue)),
            Read(query, "seid", text => Identifier(text, ulong.MaxValue)));
        return host.AskAsync<object>(now =>
        {
            IEnumerable<Session?>?[] lookups =
            [
                ue is { } address ? engine.Inspector.SessionsOf(address) : null,
                teid is { } tunnel ? engine.Inspector.SessionsOfTeid((uint)tunnel) : null,
                seid is { } id ? [engine.FindSession(id)] : null,
            ];
            List<Session>? found =
                lookups.Aggregate((a, b) => a is null || b is null ? a ?? b : a.Intersect(b))?.OfType<Session>().ToList();
            List<(Session Session, int Next)> page =
                found is null ? [.. engine.Inspector.SessionsFrom(cursor).Take(limit + 1)] : [];
            return new
            {
                Total = found?.Count ?? engine.Sessions.Count,
                Sessions = (found ?? page.Take(limit).Select(each => each.Session))
                    .Select(session => Fields(engine.Inspector.Describe(session, now))).ToList(),
                Next = page.Count > limit ? page[limit - 1].Next : (int?)null,
            };
        });
    }

    /// <summary>Null while another trace is under way.</summary>
    public async Task<object?> TraceAsync(IQueryCollection query, CancellationToken cancel)
    {
        Allow(query, "ue", "packets", "seconds");
        NetAddress ue =
            Read(query, "ue", text => NetAddress.From(Values.Address(text))) ?? throw new FormatException("ue is missing");
        long packets = Read(query, "packets", text => Values.WholeNumber(text, 1, 1000)) ?? 20;
        long seconds = Read(query, "seconds", text => Values.WholeNumber(text, 1, 60)) ?? 10;
        return await host.Trace.FollowAsync(ue, (int)packets, TimeSpan.FromSeconds(seconds), cancel) is { } stories
            ? new { Packets = stories.Select(Stories.Fields) }
            : null;
    }

    /// <summary>Identifiers are text, as JavaScript would round them.</summary>
    private static object Fields(SessionView session) => new
    {
        Seid = $"0x{session.Seid:x}",
        CpSeid = $"0x{session.CpSeid:x}",
        CpNode = session.CpNode.Name,
        UeAddresses = session.Rules.Pdrs.SelectMany(pdr => pdr.Pdi.UeAddresses).SelectMany(ue => ue.Address.Usable)
            .Select(address => $"{address}").Distinct(),
        Teids = session.Rules.Pdrs.Select(pdr => pdr.Pdi.Tunnel?.Teid).OfType<uint>().Distinct().Select(teid => $"0x{teid:x}"),
        session.Worker,
        session.BufferedPackets,
        session.UnansweredReports,
        NextDeadline = TimeOf(session.NextDeadline),
        Urrs = session.Urrs.Select(urr => new
        {
            UrrId = urr.Rule.Id,
            Method = Names.OfFlags(urr.Rule.Method),
            Triggers = Names.OfFlags(urr.Rule.Triggers),
            urr.NextUrSeqn,
            Active = urr.IsActive,
            Exhausted = urr.IsExhausted,
            urr.UplinkBytes,
            urr.DownlinkBytes,
            DurationS = urr.Seconds,
            urr.Events,
            QuotaBytes = urr.Rule.Quota.Volume is { } quota ? new[] { quota.Total, quota.Uplink, quota.Downlink }.Min() : null,
            QuotaS = urr.Rule.Quota.Time,
            urr.RemainingBytes,
            RemainingS = urr.RemainingSeconds,
            urr.RemainingEvents,
            NextDeadline = TimeOf(urr.NextDeadline),
        }),
    };

    private static DateTime? TimeOf(long? instant) => instant is { } known ? Nanos.ToDate(known).UtcDateTime : null;

    private static (int Cursor, int Limit) PageOf(IQueryCollection query, params string[] others)
    {
        Allow(query, ["cursor", "limit", .. others]);
        return ((int)(Read(query, "cursor", text => Values.WholeNumber(text, 0, int.MaxValue)) ?? 0),
            (int)(Read(query, "limit", text => Values.WholeNumber(text, 1, LargestPage)) ?? UsualPage));
    }

    /// <summary>A misspelt filter must not look like a result.</summary>
    private static void Allow(IQueryCollection query, params string[] names)
    {
        if (query.Keys.FirstOrDefault(key => !names.Contains(key, StringComparer.OrdinalIgnoreCase)) is { } unknown)
            throw new FormatException($"'{unknown}' is not one of {string.Join(", ", names)}");
    }

    private static T? Read<T>(IQueryCollection query, string name, Func<string, T> parse)
        where T : struct
    {
        try
        {
            return query.TryGetValue(name, out Microsoft.Extensions.Primitives.StringValues text) ? parse($"{text}") : null;
        }
        catch (FormatException fault)
        {
            throw new FormatException($"{name}: {fault.Message}");
        }
    }

    private static ulong Identifier(string text, ulong most)
    {
        bool isHex = text.StartsWith("0x", StringComparison.OrdinalIgnoreCase);
        return ulong.TryParse(text.AsSpan(isHex ? 2 : 0), isHex ? NumberStyles.AllowHexSpecifier : NumberStyles.None,
            CultureInfo.InvariantCulture, out ulong value) && value <= most
            ? value
            : throw new FormatException($"'{text}' is not a number up to 0x{most:x}");
    }

    private object Forwarded(bool uplink)
    {
        (long packets, long bytes) = host.Engine.Counters.Forwarded(uplink);
        return new { Packets = packets, Bytes = bytes };
    }
}
