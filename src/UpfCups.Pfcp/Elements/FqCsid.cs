using System.Net;

namespace UpfCups.Pfcp.Elements;

/// <summary>One connection set of an FQ-CSID (clause 8.2.43). A Node-Address that is a number reads as IPv4.</summary>
/// <param name="NodeType">Null from peers older than that field.</param>
/// <param name="Csid">Null asks to remove the session's set of that node type.</param>
public readonly record struct FqCsid(IPAddress Node, ushort? Csid, byte? NodeType)
{
    public const byte UpFunction = 5;

    public static FqCsid[] Read(Ie ie)
    {
        OctetReader reader = ie.Read();
        byte first = reader.Byte();
        var node = new IPAddress(reader.Take(first >> 4 == 1 ? 16 : 4));
        var ids = new ushort?[Math.Max(1, first & 15)];
        for (int i = 0; i < (first & 15); i++)
            ids[i] = (ushort)reader.Number(2);
        byte? type = (byte?)(reader.NumberIf(reader.Remaining, 1) & 15);
        return Array.ConvertAll(ids, id => new FqCsid(node, id, type));
    }

    public Ie ToIe() => new OctetWriter().Bits(Csid is not null, false, false, false, Node.GetAddressBytes().Length == 16)
        .Address(Node).Number(Csid, 2).Number(NodeType, 1).ToIe(IeType.FqCsid);
}
