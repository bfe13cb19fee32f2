using UpfCups.UserPlane.Packing;

namespace UpfCups.UserPlane.Peers;

/// <summary>An Alternative SMF IP Address (clause 8.2.129).</summary>
internal readonly record struct AlternativeSmf(DualAddress Address, bool IsPreferred)
{
    private const int Ppe = 4;
    private const int MaxCount = 64;

    /// <summary>A list in a message replaces the earlier one. The preferred addresses come first.</summary>
    public static AlternativeSmf[] ReadAll(IeGroup ies, AlternativeSmf[] earlier)
    {
        IReadOnlyList<Ie> all = ies.All(IeType.AlternativeSmfIpAddress);
        if (all.Count > MaxCount)
            throw new PfcpException(Cause.NoResourcesAvailable, $"there may be {MaxCount} alternative SMFs");
        return all is [] ? earlier : [.. all.Where(ie => !ie.IsEmpty).Select(Read).OrderByDescending(each => each.IsPreferred)];
    }

    public static AlternativeSmf[] Code(Coder c, AlternativeSmf[] all) =>
        c.Array(all, default, static (c, it) => new AlternativeSmf(c.Code(it.Address), c.Flag(it.IsPreferred)));

    private static AlternativeSmf Read(Ie ie) => new(DualAddress.Read(ie), (ie.AsByte() & Ppe) != 0);
}
