using System.Net;
using System.Net.Sockets;

namespace UpfCups.Pfcp.Elements;

/// <summary>Clause 8.2.38: an address or an FQDN, as text.</summary>
public readonly record struct NodeId(string Name)
{
    public static NodeId Read(Ie ie)
    {
        OctetReader reader = ie.Read();
        return (reader.Byte() & 15) switch
        {
            0 => new NodeId(new IPAddress(reader.Take(4)).ToString()),
            1 => new NodeId(new IPAddress(reader.Take(16)).ToString()),
            2 => new NodeId(DomainName.Read(reader.Take(Math.Max(1, reader.Remaining)))),
            _ => throw PfcpException.Incorrect(ie.Type, "has an unknown type"),
        };
    }

    public Ie ToIe()
    {
        OctetWriter writer = IPAddress.TryParse(Name, out IPAddress? address)
            ? new OctetWriter().Bits(address.AddressFamily == AddressFamily.InterNetworkV6).Address(address)
            : new OctetWriter().Number(2, 1).Bytes(DomainName.Write(Name));
        return writer.ToIe(IeType.NodeId);
    }

    public override string ToString() => Name;
}
