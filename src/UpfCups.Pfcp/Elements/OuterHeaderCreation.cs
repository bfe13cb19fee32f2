using System.Net;

namespace UpfCups.Pfcp.Elements;

/// <summary>Clause 8.2.56, for GTP-U. <see cref="OtherHeaders"/> says that another kind of header was asked for.</summary>
public sealed record OuterHeaderCreation(uint Teid, DualAddress Address, bool OtherHeaders = false)
{
    public static OuterHeaderCreation Read(Ie ie)
    {
        OctetReader reader = ie.Read();
        int description = (int)reader.Number(2) >> 8;
        if (description == 0)
            throw PfcpException.Incorrect(ie.Type, "names no header");
        uint teid = (uint)(reader.NumberIf(description & 3, 4) ?? 0);
        IPAddress? v4 = reader.V4If(description & 0x15);
        return new OuterHeaderCreation(teid, new DualAddress(v4, reader.V6If(description & 0x2A)), description > 3);
    }

    public Ie ToIe() => new OctetWriter().Bits(Address.V4 is not null, Address.V6 is not null).Number(0, 1).Number(Teid, 4)
        .Address(Address.V4).Address(Address.V6).ToIe(IeType.OuterHeaderCreation);
}
