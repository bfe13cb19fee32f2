using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Usage;

/// <summary>The values of a URR's threshold and quota. They stand apart from its rule, which sessions may share.</summary>
internal struct ProvisionedLimits(Urr rule)
{
    public Amounts Threshold = Amounts.Of(rule.Threshold);
    public Amounts Quota = Amounts.Of(rule.Quota);

    /// <summary>A session's own values replace those of the rule.</summary>
    public ProvisionedLimits(Urr rule, Parameters own) : this(rule)
    {
        for (int slot = 0; slot < own.Count; slot++)
        {
            if (own.KindOf(slot) != ParameterKind.Limit || own.Limit(slot) is var (urrId, field, value) && urrId != rule.Id)
                continue;
            if (field < LimitField.QuotaTotal)
                Threshold.Provision((int)field, value);
            else
                Quota.Provision(field - LimitField.QuotaTotal, value);
        }
    }
}
