namespace UpfCups.UserPlane.Tests.Model;

/// <summary>
/// The three invariants for one URR, from what the engine put on the wire. The model says only which URRs were measuring when a
/// packet left, and when a quota was granted. Each array is total, uplink and downlink, in thousandths of an octet.
/// </summary>
internal sealed class Ledger(uint urr)
{
    private readonly long[] forwarded = new long[3];
    private readonly long[] reported = new long[3];
    private readonly long?[] ceiling = new long?[3];
    private uint nextSeqn;

    public void Grant(Granted grant)
    {
        // A grant counts from the last report, and a Subsequent one from its instant. No report holds a pool's fraction.
        for (int i = 0; i < 3; i++)
            ceiling[i] = grant.Quota[i] + (grant.Subsequent ? forwarded[i] - (forwarded[i] % Account.One) : reported[i]);
    }

    public void Forward(bool uplink, long amount)
    {
        foreach (int i in (int[])[0, uplink ? 1 : 2])
        {
            forwarded[i] += amount;
            if (amount > 0 && forwarded[i] > ceiling[i])
                throw new DisagreementException($"URR {urr} exceeds its quota by {(forwarded[i] - ceiling[i]) / 1000.0} octets");
        }
    }

    public void Report(UsageReport report)
    {
        if (report.UrSeqn != nextSeqn++)
            throw new DisagreementException($"URR {urr} has UR-SEQN {report.UrSeqn} where {nextSeqn - 1} is next");
        if (report.Octets is not { } octets || report.UsageInformation.HasFlag(UsageInformation.Ube))
            return;
        reported[0] += (long)octets.Total * Account.One;
        reported[1] += (long)octets.Uplink * Account.One;
        reported[2] += (long)octets.Downlink * Account.One;
    }

    public void Close()
    {
        for (int i = 0; i < 3; i++)
        {
            if (reported[i] / Account.One != forwarded[i] / Account.One)
                throw new DisagreementException($"URR {urr} reported {reported[i] / 1000} octets of {forwarded[i] / 1000}");
        }
    }
}

internal sealed class DisagreementException(string message) : Exception(message);
