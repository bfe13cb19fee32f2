namespace UpfCups.UserPlane.Tests.Control;

/// <summary>Each workaround beside the specified behaviour, which is the default.</summary>
public class WorkaroundTests : EngineFixture
{
    [TestCase(Workarounds.None, "absent")]
    [TestCase(Workarounds.EmptyVolumeMeasurement, "00")]
    public void A_report_of_time_alone(Workarounds workarounds, string volumeMeasurement)
    {
        Use(workarounds);
        Rig.EstablishWith(CreateUrr(1, MeasurementMethod.Durat, ""));
        Ie? volume = Rig.Delete().Ies.Group(IeType.UsageReportInDeletionResponse).Find(IeType.VolumeMeasurement);
        Assert.That(volume is { } ie ? Convert.ToHexString(ie.Value.Span) : "absent", Is.EqualTo(volumeMeasurement));
    }

    [TestCase(Workarounds.None, Verdict.QuotaExhausted)]
    [TestCase(Workarounds.DropUntriggeredLimits, Verdict.Forwarded)]
    public void A_grant_of_volume_that_clears_the_trigger_of_a_spent_time_quota(Workarounds workarounds, Verdict verdict)
    {
        Use(workarounds);
        Rig.EstablishWith(CreateUrr(1, Volum | MeasurementMethod.Durat, "TIMQU", Ie.Number(IeType.TimeQuota, 2)));
        Rig.Up(100);
        Rig.At(3).Modify(UpdateUrr(1, Triggers("VOLQU"), VolumeQuota(1000)));
        Assert.That(Rig.At(4).Up(100), Is.EqualTo(verdict));
    }

    [TestCase(Workarounds.None, Verdict.QuotaExhausted)]
    [TestCase(Workarounds.DropUntriggeredLimits, Verdict.Forwarded)]
    public void A_grant_that_clears_the_trigger_of_a_validity_time(Workarounds workarounds, Verdict verdict)
    {
        Use(workarounds);
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLQU QUVTI", VolumeQuota(1000), Ie.Number(IeType.QuotaValidityTime, 5)));
        Rig.At(3).Modify(UpdateUrr(1, Triggers("VOLQU"), VolumeQuota(1000)));
        Assert.That(Rig.At(60).Up(100), Is.EqualTo(verdict));
    }

    [TestCase(Workarounds.None, new[] { UsageInformation.Uae, UsageInformation.Ube })]
    [TestCase(Workarounds.IgnoreMbqe, new[] { (UsageInformation)0 })]
    public void A_URR_with_MBQE(Workarounds workarounds, UsageInformation[] parts)
    {
        Use(workarounds);
        Rig.EstablishWith(CreateUrr(1, Volum, "", Information("MBQE")));
        Assert.That(Rig.Delete().Reports.Select(report => report.UsageInformation), Is.EqualTo(parts));
    }

    [Test]
    public void Requests_are_numbered_from_where_the_source_of_identifiers_says()
    {
        ulong next = 5000;
        Restart(options => options with { Identifiers = () => next++ });
        Rig.EstablishWith(CreateUrr(1, Volum, "VOLTH", VolumeThreshold(100)));
        Rig.Up(100);
        Assert.That(Rig.Requests(MessageType.SessionReportRequest).Single().Message.SequenceNumber, Is.EqualTo(5001));
    }

    private void Use(Workarounds workarounds) => Restart(options => options with { Workarounds = workarounds });
}
