using CsCheck;
using UpfCups.UserPlane.Detection;

namespace UpfCups.UserPlane.Tests.Rules;

/// <summary>CI runs these a second time without hardware intrinsics.</summary>
[Category("Vectors")]
public class RowVectorTests
{
    // Few values, so that rows and packets meet often. They differ in every 16-bit lane, and on both sides of its sign bit.
    private static readonly string[] V4 = ["10.45.0.2", "10.45.128.2", "10.46.0.2", "203.0.113.10"];
    private static readonly string[] V6 =
        [.. Enumerable.Range(0, 9).Select(odd => string.Join(':', Enumerable.Range(0, 8).Select(i => i == odd ? "8001" : "20")))];

    private static readonly Gen<int> Port = Gen.OneOfConst(0, 1, 80, 443, 32767, 32768, 65534, 65535);
    private static readonly Gen<string> Ports = Gen.OneOf(Gen.Const(""), Port.Select(port => $" {port}"),
        Gen.Select(Port, Port, (a, b) => $" {Math.Min(a, b)}-{Math.Max(a, b)}"));

    private static readonly Gen<MatchRow[]> Rows =
        from isV6 in Gen.Bool
        let end = Gen.Select(Gen.OneOfConst(isV6 ? V6 : V4), Gen.Int[0, isV6 ? 160 : 40], Ports,
            (address, length, ports) => (length > (isV6 ? 128 : 32) ? "any" : $"{address}/{length}") + ports)
        from flow in Gen.Select(Gen.OneOfConst("ip", "6", "17", "50"), end, end, (it, a, b) => $"permit out {it} from {a} to {b}")
        from odd in Gen.Int[0, 7]
        let filter = new SdfFilter(odd == 0 ? null : FlowDescription.Parse(flow), odd == 1 ? new(0x80, 0xFC) : null,
            odd == 0 ? 80u << 16 : null, odd == 2 ? 0x80001u : null)
        select MatchRow.Of(filter, uplink: odd == 3).Select(row => odd > 5 ? row.WithQfi((byte)odd).Value : row).ToArray();

    private static readonly Gen<UserPacket> Packets =
        from isV6 in Gen.Bool
        let address = Gen.OneOfConst(isV6 ? V6 : V4)
        from packet in Gen.Select(address, address, Gen.OneOfConst(1, 6, 17, 50), Port, Port, Gen.Int[0, 3],
            (a, b, protocol, port, other, odd) => Wire.IpPacket(a, b, protocol,
                Wire.BigEndian((uint)((port << 16) | other), 4), (byte)(odd % 2 * 0x81), odd / 2 * 0x80001))
        from qfi in Gen.Byte[5, 7]
        select Read(packet, qfi);

    [Test]
    public void Vectors_pick_the_same_first_row_as_trying_each_in_order()
    {
        int beyondFirstTurn = 0;
        Gen.Select(Rows.Where(rows => rows.Length > 0).Select(rows => rows[0]).Array[1, 200], Packets.Array[40]).Sample(
            (rows, packets) =>
            {
                (var prefilter, RowTest[] tests) = (new RowPrefilter(rows), Array.ConvertAll(rows, row => new RowTest(row)));
                return Array.TrueForAll(packets, packet =>
                {
                    // All that match, as a row can still be passed over for its application or its UE address.
                    int[] all = [.. Enumerable.Range(0, rows.Length)];
                    int[] matching = Array.FindAll(all, i => rows[i].Matches(packet));
                    if (matching is [>= RowPrefilter.RowsPerTurn, ..])
                        Interlocked.Increment(ref beyondFirstTurn);
                    return matching.SequenceEqual(all.Where(i => tests[i].Passes(packet)))
                        && matching.SequenceEqual(Candidates(prefilter, packet, rows.Length).Where(i => tests[i].Passes(packet)));
                });
            }, iter: 200);
        Assert.That(beyondFirstTurn, Is.Positive);
    }

    [TestCase(0, 0, new[] { 0, 1, 2, 65535 })]
    [TestCase(1, 0, new[] { 1 })]
    [TestCase(65535, 0, new[] { 65535 })]
    [TestCase(2, 2, new[] { 2 })]
    [TestCase(1, 2, new int[0])]
    public void A_flow_of_at_most_one_application_passes_the_rows_that_ask_for_no_other(int first, int second, int[] passing)
    {
        var test = new RowTest(MatchRow.Any with { Application = (ushort)first, OtherApplication = (ushort)second });
        UserPacket packet = Read(Wire.IpPacket(V4[0], V4[3], 17, [0, 1, 0, 2]), 5);
        int[] applications = [0, 1, 2, 65535];

        Assert.That(applications.Where(only => test.Passes(RowTest.AddressesOf(packet), RowTest.RestOf(packet, only))),
            Is.EqualTo(passing));
        Assert.That(test.Passes(packet), "with the applications left to the caller");
    }

    private static IEnumerable<int> Candidates(RowPrefilter prefilter, UserPacket packet, int rows)
    {
        for (int first = 0; first < rows; first += RowPrefilter.RowsPerTurn)
        {
            for (ulong left = prefilter.Candidates(packet, first); left != 0; left &= left - 1)
                yield return first + (int)ulong.TrailingZeroCount(left);
        }
    }

    private static UserPacket Read(byte[] packet, byte qfi)
    {
        // The place lies in the same vector as the ports, and must make no difference.
        var user = new UserPacket { Container = qfi == 5 ? default : PduSessionContainer.Uplink(qfi), Place = uint.MaxValue };
        IpHeader.TryRead(packet, out user.Ip);
        user.ReadFields(packet);
        return user;
    }
}
