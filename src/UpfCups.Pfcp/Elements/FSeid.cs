using System.Net;

namespace UpfCups.Pfcp.Elements;

/// <summary>Clause 8.2.37.</summary>
public readonly record struct FSeid(ulong Seid, DualAddress Address)
{
    public static FSeid Read(Ie ie)
    {
        OctetReader reader = ie.Read();
        byte flags = reader.Byte();
        ulong seid = reader.Number(8);
        IPAddress? v4 = reader.V4If(flags & 2);
        return new FSeid(seid, new DualAddress(v4, reader.V6If(flags & 1)));
    }

    public Ie ToIe() => new OctetWriter().Bits(Address.V6 is not null, Address.V4 is not null).Number(Seid, 8)
        .Address(Address.V4).Address(Address.V6).ToIe(IeType.FSeid);
}
