using UpfCups.UserPlane.Packing;

namespace UpfCups.UserPlane.Usage;

/// <summary>A 5-tuple, the same in both directions.</summary>
internal readonly record struct Flow(UdpEndpoint Remote, UdpEndpoint Ue, byte Protocol)
{
    public Flow Code(Coder c) => new(c.Code(Remote), c.Code(Ue), c.Number(Protocol));

    /// <summary>As a Flow Description.</summary>
    public override string ToString() => IpProtocol.HasPorts(Protocol)
        ? $"permit out {Protocol} from {Remote.Address} {Remote.Port} to {Ue.Address} {Ue.Port}"
        : $"permit out {Protocol} from {Remote.Address} to {Ue.Address}";
}
