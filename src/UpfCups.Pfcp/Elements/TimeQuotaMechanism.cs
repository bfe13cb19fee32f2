namespace UpfCups.Pfcp.Elements;

/// <summary>Clause 8.2.81: a Discrete (DTP) or Continuous (CTP) Time Period, and its Base Time Interval in seconds.</summary>
public sealed record TimeQuotaMechanism(bool Discrete, uint BaseTimeInterval)
{
    public static TimeQuotaMechanism Read(Ie ie)
    {
        OctetReader reader = ie.Read();
        int type = reader.Byte() & 3;
        uint interval = (uint)reader.Number(4);
        return type > 1 || interval == 0
            ? throw PfcpException.Incorrect(ie.Type, "needs CTP or DTP and an interval above zero")
            : new TimeQuotaMechanism(type == 1, interval);
    }

    public Ie ToIe() => new OctetWriter().Bits(Discrete).Number(BaseTimeInterval, 4).ToIe(IeType.TimeQuotaMechanism);
}
