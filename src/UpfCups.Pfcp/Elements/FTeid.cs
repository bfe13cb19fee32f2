using System.Net;

namespace UpfCups.Pfcp.Elements;

/// <summary>Clause 8.2.3: a tunnel endpoint, or with <see cref="Choose"/> a request for one.</summary>
public sealed record FTeid(uint Teid, DualAddress Address)
{
    public FTeidChoice? Choose { get; init; }

    public static FTeid Chosen(bool v4 = true, bool v6 = false, byte? chooseId = null) =>
        new(0, default) { Choose = new FTeidChoice(v4, v6, chooseId) };

    public static FTeid Read(Ie ie)
    {
        OctetReader reader = ie.Read();
        byte flags = reader.Byte();
        if ((flags & 4) != 0)
            return Chosen((flags & 1) != 0, (flags & 2) != 0, (byte?)reader.NumberIf(flags & 8, 1));
        uint teid = (uint)reader.Number(4);
        IPAddress? v4 = reader.V4If(flags & 1);
        return new FTeid(teid, new DualAddress(v4, reader.V6If(flags & 2)));
    }

    public Ie ToIe()
    {
        if (Choose is { } choice)
        {
            return new OctetWriter()
                .Bits(choice.V4, choice.V6, true, choice.Id is not null)
                .Number(choice.Id, 1)
                .ToIe(IeType.FTeid);
        }

        return new OctetWriter()
            .Bits(Address.V4 is not null, Address.V6 is not null)
            .Number(Teid, 4)
            .Address(Address.V4)
            .Address(Address.V6)
            .ToIe(IeType.FTeid);
    }
}

/// <summary>The address families asked for, and the CHOOSE ID that makes PDRs share one F-TEID.</summary>
public readonly record struct FTeidChoice(bool V4, bool V6, byte? Id);
