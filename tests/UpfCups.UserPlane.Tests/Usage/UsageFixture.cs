namespace UpfCups.UserPlane.Tests.Usage;

/// <summary>A fresh rig for each test, and short ways to say what is sent and what must come back.</summary>
public abstract class UsageFixture
{
    protected const MeasurementMethod Events = MeasurementMethod.Event;

    protected Rig Rig { get; private set; }

    [SetUp]
    public void StartRig() => Rig = new Rig();

    [TearDown]
    public void StopRig() => Rig.Dispose();

    protected static Ie Number(IeType type, uint value) => Ie.Number(type, value, type == IeType.NumberOfReports ? 2 : 4);

    protected static Ie Instant(IeType type, double seconds) => Ie.Time(type, At(seconds));

    protected static Ie Link(uint leader) => Number(IeType.LinkedUrrId, leader);

    protected static Ie Member(uint urr, long digits, int exponent = 0) => new AggregatedUrr(urr, digits, exponent).ToIe();

    protected static Ie Subsequent(IeType type, ulong total) => new Volume(total).ToIe(type);

    /// <summary>A quota FAR that forwards both directions into a tunnel.</summary>
    protected static Ie Redirect(uint id) => ForwardTo(id, PfcpInterface.Core, OuterHeader(0x300));

    protected void Restart(Rig rig)
    {
        Rig.Dispose();
        Rig = rig;
    }

    /// <summary>Exactly these reports were sent since the last look, as <see cref="Rig.Describe"/> writes them.</summary>
    protected void Expect(params string[] reports) => Assert.That(Rig.TakeReports(), Is.EqualTo(reports));

    protected UsageReport[] Take() => [.. Rig.TakeUsageReports().Select(each => each.Report)];

    /// <summary>Uplink packets that must each get the verdict.</summary>
    protected void Up(int size, Verdict verdict = Verdict.Forwarded, int times = 1, string server = Server, int port = 7000)
    {
        for (int i = 0; i < times; i++)
            Assert.That(Rig.Up(size, server, port), Is.EqualTo(verdict), $"packet {i}");
    }

    protected void Down(int size, Verdict verdict = Verdict.Forwarded, int times = 1)
    {
        for (int i = 0; i < times; i++)
            Assert.That(Rig.Down(size), Is.EqualTo(verdict), $"packet {i}");
    }

    /// <summary>A packet of 100 octets at each of these times.</summary>
    protected void UpAt(params double[] times)
    {
        foreach (double time in times)
        {
            Rig.At(time);
            Up(100);
        }
    }
}
