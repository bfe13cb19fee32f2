using System.Runtime.Intrinsics;
using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Inspection;

internal static class FilterMisses
{
    /// <summary>The names of the fields by which a packet fails a row.</summary>
    public static IEnumerable<string> Of(MatchRow row, UserPacket packet, SignatureSets signatureSets)
    {
        ulong wrong = (packet.Fields ^ row.Fields) & row.FieldsMask;
        bool hasFamily = (wrong & UserPacket.IsV6) == 0, hasKind = (wrong & (UserPacket.HasPorts | UserPacket.HasSpi)) == 0;
        bool isSpi = (row.FieldsMask & UserPacket.HasSpi) != 0;
        (bool Fails, string Name)[] fields =
        [
            (!hasFamily, "IP version"),
            ((byte)wrong != 0 || !hasKind, "protocol"),
            (hasFamily && ((packet.Ip.Source.Bits ^ row.Source) & row.SourceMask) != Vector128<byte>.Zero, "source address"),
            (hasFamily && ((packet.Ip.Destination.Bits ^ row.Destination) & row.DestinationMask) != Vector128<byte>.Zero,
                "destination address"),
            (hasKind && !Has(row.SourcePorts, packet.SourcePort), isSpi ? "SPI" : "source port"),
            (hasKind && !Has(row.DestinationPorts, packet.DestinationPort), isSpi ? "SPI" : "destination port"),
            ((byte)(wrong >> UserPacket.TrafficClassShift) != 0, "traffic class"),
            ((wrong & (UserPacket.HasQfi | (0x3FUL << UserPacket.QfiShift))) != 0, "QFI"),
            (wrong >> UserPacket.FlowLabelShift != 0, "flow label"),
            (!signatureSets.Fits(row, packet), "application"),
        ];
        return fields.Where(field => field.Fails).Select(field => field.Name).Distinct();

        static bool Has(PortRange range, ushort port) => port >= range.First && port <= range.Last;
    }
}
