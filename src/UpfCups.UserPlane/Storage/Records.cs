using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Peers;

namespace UpfCups.UserPlane.Storage;

// The records of the store. Each Code method both writes and reads: the default value is the blank to read into.

/// <param name="Started">The Recovery Time Stamp.</param>
/// <param name="Format">The format of all records in the store. Format 1 does not have this field.</param>
internal readonly record struct NodeRecord(NodeId NodeId, long Started, uint SequenceNumber, int Format = Coder.LatestFormat)
{
    public NodeRecord Code(Coder c) =>
        new(c.Code(NodeId), c.Number(Started), c.Number(SequenceNumber), c.IsAtEnd ? 1 : c.Number(Format));
}

/// <param name="Pfds">Empty for a deleted application. A PDR may still name it, and must then match nothing.</param>
internal readonly record struct ApplicationRecord(string Name, PfdContents[] Pfds)
{
    public ApplicationRecord Code(Coder c) => new(c.Text(Name)!, c.Array(Pfds ?? [], null!,
        static (c, it) => PfdContents.Read(new Ie(IeType.PfdContents, c.Octets(it?.ToIe().Value ?? default)))));
}

/// <summary>The part of a session's record that names its CP function.</summary>
internal readonly record struct PeerRecord(NodeId CpNode, PfcpPath ReportPath, Binding Binding)
{
    public PeerRecord Code(Coder c) => new(c.Code(CpNode), c.Code(ReportPath), Binding.Code(c, Binding ?? Binding.None));
}

/// <summary>A Session Report Request that has no answer yet. It is sent again octet for octet.</summary>
internal readonly record struct ReportRecord(long Time, NodeId CpNode, ulong Seid, PfcpPath Path, PfcpMessage Message,
    UsageReport[] Reports)
{
    public ReportRecord Code(Coder c) => new(c.Epoch = c.Number(Time), c.Code(CpNode), c.Number(Seid), c.Code(Path),
        MessageOf(c.Octets(Message.Octets)), c.Array(Reports ?? [], new UsageReport(0, 0, 0), ElementLayouts.Code));

    private static PfcpMessage MessageOf(ReadOnlyMemory<byte> octets) =>
        PfcpMessage.TryTake(ref octets, out PfcpMessage message) ? message
            : throw new InvalidDataException("a report is cut short");
}
