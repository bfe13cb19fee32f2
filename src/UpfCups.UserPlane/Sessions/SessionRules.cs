using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>The control thread's view of one record in the <see cref="RuleStore"/>, unpacked on demand.</summary>
internal sealed class SessionRules(RuleStore store, LocalAddresses local)
{
    private RuleSet? rules;

    public uint Record { get; private set; }
    public Parameters Parameters { get; } = new();

    /// <summary>Null for stored rules that share no template.</summary>
    public RuleTemplate? Template { get; private set; }

    public RuleSet Rules => rules ??= store.Read(Record);

    /// <summary>The rules if they are already unpacked, or null.</summary>
    public RuleSet? RulesAtHand => rules;

    public TunnelTemplate[] Tunnels => Template?.Tunnels ?? (Record == 0 ? [] : TunnelTemplate.All(Rules, null, local));

    /// <summary>The rules may hold an address from a pool, or a route that is announced.</summary>
    public bool MayHaveLeaseOrRoute => Record != 0 && Template is not { IsShared: true, HasChosenAddress: false };

    /// <param name="record">Zero loads empty rules.</param>
    public SessionRules Load(uint record)
    {
        (Record, Template, rules) = (record, store.Load(record, Parameters), null);
        return this;
    }

    /// <summary>Sets the template that goes with the current <see cref="Parameters"/>.</summary>
    /// <param name="unpacked">The same rules as objects, if the caller has them.</param>
    public void Set(RuleTemplate template, RuleSet? unpacked) => (Record, Template, rules) = (0, template, unpacked);

    /// <summary>Adds what was set to the store, and gives its record.</summary>
    public uint Store() => Record = store.Add(Template!, Parameters);
}
