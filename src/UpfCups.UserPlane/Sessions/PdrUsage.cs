using UpfCups.UserPlane.Applications;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Usage;

namespace UpfCups.UserPlane.Sessions;

/// <summary>The URRs that count one PDR's packets, and what their quotas allow.</summary>
internal readonly struct PdrUsage(ActivePdr pdr, SessionUsage usage)
{
    public ActivePdr Pdr => pdr;

    /// <summary>Whether a charging URR would count the PDR's next packet.</summary>
    public bool IsCharging
    {
        get
        {
            bool isCharging = false;
            foreach (UrrState urr in this)
                isCharging |= urr.IsCounting && urr.Rule.Marked is { Packets: not MarkedPackets.Monitor };
            return isCharging;
        }
    }

    /// <summary>No packet can get through, because of some URR's quota.</summary>
    public bool IsShut
    {
        get
        {
            bool isShut = false;
            foreach (UrrState urr in this)
            {
                isShut |= IsShutBy(urr);
                foreach (PoolShare share in urr.Shares)
                    isShut |= IsShutBy(share.Pool);
            }

            return isShut;
        }
    }

    public Enumerator GetEnumerator() => new(pdr.UrrIndexes, usage.Urrs);

    public UrrState[] ToArray() => [.. pdr.UrrIndexes.Select(usage.Urrs.ElementAt)];

    /// <summary>The action, with its mark switched on only if the PDR's packets are charged right now.</summary>
    public FarAction Marking(in FarAction action) =>
        action.Framing.HasMark ? action with { Framing = action.Framing with { IsCharged = IsCharging } } : action;

    /// <summary>The active URRs, except those whose spent quota lets this packet pass uncounted.</summary>
    public uint[] MeasuringUrrIds(in UserPacket packet, SignatureSets signatureSets)
    {
        foreach (UrrState urr in this)
        {
            if (!urr.IsCounting)
                return StillMeasuring(pdr, packet, signatureSets);
        }

        return pdr.UrrIds;
    }

    private uint[] StillMeasuring(ActivePdr met, UserPacket packet, SignatureSets signatureSets)
    {
        return [.. ToArray().Where(Measures).Select(urr => urr.Rule.Id)];

        bool Measures(UrrState urr) => urr.IsActive && (!urr.IsBlocked || Stops(urr) || urr.Shares.Any(each => Stops(each.Pool)));

        bool Stops(UrrState urr) => urr.IsExhausted
            && met.ActionWhenSpent(urr.Rule.Id, packet, signatureSets) is { Forwarding.Verdict: not Verdict.Forwarded };
    }

    private bool IsShutBy(UrrState urr) => urr.IsExhausted && !pdr.ForwardsWhenSpent(urr.Rule.Id);

    public struct Enumerator(int[] indexes, List<UrrState> urrs)
    {
        private int at = -1;

        public readonly UrrState Current => urrs[indexes[at]];

        public bool MoveNext() => ++at < indexes.Length;
    }
}
