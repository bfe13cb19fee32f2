using System.Net;
using UpfCups.Hosting.Configuration;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane;

namespace UpfCups.Hosting.Live;

/// <summary>
/// Follows the host names in <c>cp-function</c> and <c>allow-cp</c>. Lookups run on other threads, so a slow resolver holds up no
/// request.
/// </summary>
/// <param name="resolve">Must not block.</param>
internal sealed class CpNameResolver(Settings settings, Engine engine, Action<string> warn,
    Func<string, Task<IPAddress[]>> resolve)
{
    private const long LookupInterval = 2 * Nanos.Second;

    private readonly Name[] names =
    [
        .. settings.CpFunctionNames.Select(name => new Name(name, isInvited: true)),
        .. settings.AllowedCpNames.Select(name => new Name(name, isInvited: false)),
    ];

    /// <summary>So that a CP function's first request is not ignored, the start waits a moment for the first answers.</summary>
    public void Start(long now)
    {
        Update(now);
        Task.WhenAny(Task.WhenAll(names.Select(name => name.Lookup!)), Task.Delay(500)).Wait();
        Update(now);
    }

    public void Update(long now)
    {
        bool hasNews = false;
        foreach (Name name in names)
        {
            if (name.Lookup is { IsCompleted: true } lookup)
            {
                Take(name, lookup);
                (name.Lookup, name.Due, hasNews) = (null, now + LookupInterval, true);
            }
            else if (name.Lookup is null && now >= name.Due)
            {
                // A name in allow-cp may stand for several CP functions, and gain one at any time.
                name.Due = now + LookupInterval;
                PfcpPath? before = name.Invited;
                name.Lookup = name.IsInvited && StaysWithAssociated(name) ? null : resolve(name.Text);
                hasNews |= name.Invited != before;
            }
        }

        if (hasNews)
        {
            engine.SetNamedCpFunctions([.. names.Select(name => name.Invited).OfType<PfcpPath>()],
                names.SelectMany(name => name.Addresses).ToHashSet(), now);
        }
    }

    /// <summary>A failed lookup leaves the addresses as they were, and a CP function that answers is never shut out.</summary>
    private void Take(Name name, Task<IPAddress[]> lookup)
    {
        if (lookup.Exception is not null || lookup.Result.Length == 0)
        {
            warn($"the name {name.Text} does not resolve; it is tried again");
            return;
        }

        name.Addresses = [.. lookup.Result.Union(name.Addresses.Where(engine.IsAssociatedWith))];
        if (!name.IsInvited || StaysWithAssociated(name))
            return;

        // Of several addresses, each gets its turn until one answers.
        PfcpPath[] paths = [.. lookup.Result.Except(settings.Addresses).OrderBy(address => $"{address}").SelectMany(PathsTo)];
        name.Invited = paths.Length == 0 ? null : paths[(Array.IndexOf(paths, name.Invited) + 1) % paths.Length];
        if (paths.Length == 0)
            warn($"cp-function {name.Text} is {lookup.Result[0]}, which is this UP function's own address or of another family");
    }

    /// <summary>
    /// True if one of the name's addresses is associated; no other is invited then. Another may be the same CP function, which
    /// would take a second Association Setup for our restart.
    /// </summary>
    private bool StaysWithAssociated(Name name)
    {
        IPAddress[] alive = Array.FindAll(name.Addresses, engine.IsAssociatedWith);
        if (alive.Length > 0 && !alive.Contains(name.Invited?.Remote.Address))
            name.Invited = alive.Except(settings.Addresses).SelectMany(PathsTo).FirstOrDefault();
        return alive.Length > 0;
    }

    private IEnumerable<PfcpPath> PathsTo(IPAddress cp) => settings.Addresses.Where(own => own.AddressFamily == cp.AddressFamily)
        .Take(1).Select(own => new PfcpPath(own, new IPEndPoint(cp, PfcpMessage.Port)));

    private sealed class Name(string text, bool isInvited)
    {
        public string Text { get; } = text;

        public bool IsInvited { get; } = isInvited;

        public IPAddress[] Addresses { get; set; } = [];

        public PfcpPath? Invited { get; set; }

        public Task<IPAddress[]>? Lookup { get; set; }

        public long Due { get; set; }
    }
}
