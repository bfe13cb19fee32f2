namespace UpfCups.UserPlane.Tests;

/// <summary>Gives each test a fresh engine with an associated CP function.</summary>
public abstract class EngineFixture
{
    protected const PfcpInterface Access = PfcpInterface.Access;
    protected const PfcpInterface Core = PfcpInterface.Core;

    protected Rig Rig { get; private set; }

    /// <summary>The last packet that left, which must be GTP-U.</summary>
    protected Tunnelled LastTunnelled => Wire.Untunnel(Rig.Left[^1]);

    [SetUp]
    public void CreateRig() => Rig = new Rig();

    [TearDown]
    public void DisposeRig() => Rig.Dispose();

    /// <summary>A URR that only counts.</summary>
    protected static Ie Counter(uint id) => CreateUrr(id, Volum, "");

    protected static Ie Network(string name) => new(IeType.NetworkInstance, DomainName.Write(name));

    protected void Restart(Func<EngineOptions, EngineOptions> configure = null, IRoutes routes = null, string cpFeatures = "")
    {
        Rig.Dispose();
        Rig = new Rig(configure, routes, cpFeatures);
    }

    /// <summary>Deletes the session, and gives "URR uplink/downlink" for each of its last reports.</summary>
    protected string[] FinalUsage() =>
        [.. Rig.Delete().Reports.Select(report => $"{report.UrrId} {report.Octets?.Uplink}/{report.Octets?.Downlink}")];
}
