using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Finds each packet's PDR: that of the first row which matches, as the rows are in order of precedence.</summary>
internal sealed class MatchStage(Matchers matchers, SignatureSets signatureSets)
{
    [MethodImpl(MethodImplOptions.NoInlining)]
    public void Run(in Batch batch)
    {
        for (Cursor at = new(batch); at.Left > 0; at.Next())
            at.Context.Pdr = at.Packet.Verdict == Verdict.Forwarded ? Match(ref at.Context.Entry.Record, at.User) : 0;
    }

    /// <summary>The distance of the PDR's record from the entry, or zero if none matches.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Match(ref Entry entry, in UserPacket user)
    {
        ref readonly Matcher matcher = ref matchers[entry.Matcher];
        int application = matcher.Inspects ? signatureSets.OnlyApplication(user.Applications) : 0;
        if (!matcher.IsSimple || application == RowTest.Several)
        {
            return matcher.Prefilter is null && application != RowTest.Several
                ? MatchWithOwnFlows(ref entry, user, matcher.Tests, application)
                : MatchInTurn(ref entry, user, matcher);
        }

        // Which row a packet meets cannot be predicted, so all are tested, and no branch depends on it.
        RowTest[] tests = matcher.Tests;
        Vector256<byte> addresses = RowTest.AddressesOf(user);
        Vector128<ushort> rest = RowTest.RestOf(user, application);
        uint passed = 0;
        for (int i = tests.Length - 1; i >= 0; i--)
            passed += passed + (tests[i].Passes(addresses, rest) ? 1u : 0);
        return FirstOf(passed, tests, ref entry, user);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static int MatchWithOwnFlows(ref Entry entry, in UserPacket user, RowTest[] tests, int application)
    {
        // The session's own filters push its meters into a further cache line, which the count stage needs.
        Slab.Prefetch(ref Entry.At<Entry>(ref entry, FindStage.UsualEntryLines * Slab.WordsPerLine));
        Vector256<byte> addresses = RowTest.AddressesOf(user);
        Vector128<ushort> rest = RowTest.RestOf(user, application);
        uint passed = 0;
        for (int i = tests.Length - 1; i >= 0; i--)
        {
            ref readonly RowTest test = ref tests[i];
            if (test.Own == 0)
                passed += passed + (test.Passes(addresses, rest) ? 1u : 0);
            else
                passed += passed + (test.Passes(addresses, rest, Entry.At<OwnFlow>(ref entry, test.Own)) ? 1u : 0);
        }

        return FirstOf(passed, tests, ref entry, user);
    }

    /// <param name="passed">A bit for each row that the packet has passed.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int FirstOf(uint passed, RowTest[] tests, ref Entry entry, in UserPacket user)
    {
        for (; passed != 0; passed &= passed - 1)
        {
            if (RecordFor(ref entry, tests[BitOperations.TrailingZeroCount(passed)].Pdr, user) is not 0 and int record)
                return record;
        }

        return 0;
    }

    /// <summary>Zero if the PDR names UE addresses, and the packet has none of them.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int RecordFor(ref Entry entry, int place, in UserPacket user)
    {
        int at = Entry.PdrAt(place);
        ref PdrRecord pdr = ref Entry.At<PdrRecord>(ref entry, at);
        if (pdr.AddressCount != 0)
        {
            ref readonly NetAddress ue =
                ref (pdr.Traits & PdrTraits.MatchesSource) != 0 ? ref user.Ip.Source : ref user.Ip.Destination;
            ref UePrefix prefix = ref Entry.At<UePrefix>(ref entry, pdr.Addresses);
            for (int i = 1; !prefix.Covers(ue); i++, prefix = ref Unsafe.Add(ref prefix, 1))
            {
                if (i == pdr.AddressCount)
                    return 0;
            }
        }

        return user.IsMarked && (pdr.Traits & PdrTraits.HasMarkedTwin) != 0 ? Entry.PdrAt(place + 1) : at;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private int MatchInTurn(ref Entry entry, in UserPacket user, in Matcher matcher)
    {
        RowTest[] tests = matcher.Tests;
        for (int first = 0; first < tests.Length; first += RowPrefilter.RowsPerTurn)
        {
            ulong candidates = matcher.Prefilter?.Candidates(user, first) ?? (1UL << tests.Length) - 1;
            for (ulong left = candidates; left != 0; left &= left - 1)
            {
                ref readonly RowTest test = ref tests[first + BitOperations.TrailingZeroCount(left)];
                if ((test.Own == 0 ? test.Passes(user) : test.Passes(user, Entry.At<OwnFlow>(ref entry, test.Own)))
                    && (test.Application == 0 || signatureSets.Has(user.Applications, test.Application, test.OtherApplication))
                    && RecordFor(ref entry, test.Pdr, user) is not 0 and int record)
                {
                    return record;
                }
            }
        }

        return 0;
    }
}
