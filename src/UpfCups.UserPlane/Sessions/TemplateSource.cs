using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Rules;

namespace UpfCups.UserPlane.Sessions;

/// <summary>Finds the shared template for a shape of rules, or compiles one. A shape that recurs becomes shared.</summary>
internal sealed class TemplateSource(NodeContext node, RuleStore store)
{
    /// <summary>Bounds the packed rules, as a request without a cached plan unpacks and packs them all.</summary>
    private const int MaxSize = 4 << 20;

    /// <summary>This bounds the memory of all templates.</summary>
    private const int LargestSharedSize = 16 << 10;

    private readonly SessionCompiler compiler = new(node);
    private readonly Coder coder = new();
    private readonly RepeatCounter shapes = new(threshold: 4);

    /// <summary>Adopting an address changes what the same rules compile to.</summary>
    private readonly bool shares = node.Options is { SharesTemplates: true, AdoptsEndpoints: false };

    /// <param name="ownFlows">Holds the Flow Descriptions that are the session's own.</param>
    /// <param name="parameters">Gets the session's own values.</param>
    /// <exception cref="PfcpException">The rules cannot be compiled.</exception>
    public RuleTemplate For(RuleSet rules, Parameters ownFlows, Parameters parameters, long now)
    {
        parameters.Clear();
        (coder.Writing().Parameters, coder.OwnFlows) = (parameters, ownFlows);
        coder.Code(rules);
        ReadOnlySpan<byte> shape = coder.Written;
        if (store.Find(shape) is { } shared)
            return shared;
        if (shape.Length > MaxSize)
            throw new PfcpException(Cause.NoResourcesAvailable, $"a session's rules may have {MaxSize >> 20} MiB");

        // A PDR that becomes active later is compiled by a timer, which cannot refuse it.
        if (Array.Exists(rules.Pdrs, pdr => pdr.NextChange(now) != Nanos.Never))
            compiler.Compile(rules, parameters, now: null);
        RuleTemplate template = compiler.Compile(rules, parameters, now);
        template.Packed = RuleStore.Pack(parameters, shape);
        if (shares && template.CanBeShared && shape.Length <= LargestSharedSize && shapes.Count(shape))
            store.Share(template);
        return template;
    }

    /// <summary>Shares a template of an earlier run again, under its number.</summary>
    public void Restore(int number, byte[] packed, long now)
    {
        var parameters = new Parameters();
        store.Load(packed, parameters);
        RuleTemplate template = compiler.Compile(store.Read(packed), parameters, now);
        template.Packed = packed;
        store.Share(template, number);
    }
}
