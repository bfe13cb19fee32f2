using System.Buffers;
using System.Buffers.Binary;
using System.Runtime.InteropServices;
using System.Text;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Packing;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Control;

/// <summary>
/// Splits an Establishment or Modification Request, in place, into its shape and its <see cref="Parameters"/>. Two requests of
/// one shape do the same to sessions of one template, each with its own values. It checks nothing: what it does not know, or
/// finds faulty, goes into the shape as it is.
/// </summary>
internal sealed class RequestShape
{
    /// <summary>Past this many, a session's own filters are compiled like any others.</summary>
    private const int MostOwnFlows = 8;

    /// <summary>Markers in place of an IE's length. No real IE is this long.</summary>
    private const int GroupBegins = 0xFFFF, GroupEnds = 0xFFFE;
    private const byte NoSlot = 0xFF;

    private readonly ArrayBufferWriter<byte> key = new();
    private readonly RepeatCounter flowTexts = new(threshold: 8);

    /// <summary>The hashes of this request's Flow Descriptions that went into its shape.</summary>
    private readonly List<uint> sharedFlows = [];
    private RuleTemplate? template;

    /// <summary>The session's parameters in their slots, and then the request's values that are not among them.</summary>
    public Parameters Values { get; } = new();

    /// <summary>The template's number and the request, with a slot of <see cref="Values"/> in place of each value.</summary>
    public ReadOnlySpan<byte> Key => key.WrittenSpan;

    /// <summary>False if the outcome may depend on more than the key.</summary>
    public bool CanBePlanned { get; private set; }

    /// <summary>The request has session-level IEs, such as an F-SEID, that are not in the key and must be read.</summary>
    public bool HasSessionIes { get; private set; }

    public void Read(Request request, SessionRules before)
    {
        key.ResetWrittenCount();
        sharedFlows.Clear();
        Values.Load(before.Parameters.Octets);
        (template, HasSessionIes) = (before.Template, false);
        CanBePlanned = request.Choices is null && (before.Record == 0 || template is not null);
        WriteHeader((IeType)(template?.Number ?? 0), request.Association!.Vendor is null ? 0 : 1);
        ReadGroup(request.Message.ReadBody().Span, IeType.None, depth: 0);
        CanBePlanned &= !Values.HasOverflowed;
    }

    private static bool HoldsParameters(IeType group) => group is IeType.CreatePdr or IeType.UpdatePdr or IeType.Pdi
        or IeType.CreateTrafficEndpoint or IeType.UpdateTrafficEndpoint or IeType.CreateUrr or IeType.UpdateUrr
        or IeType.CreateFar or IeType.UpdateFar or IeType.ForwardingParameters or IeType.UpdateForwardingParameters;

    private static uint? UrrIdIn(ReadOnlySpan<byte> ies)
    {
        while (Ie.TryTake(ref ies, out IeType type, out ReadOnlySpan<byte> value))
        {
            if (type == IeType.UrrId)
                return value.Length >= sizeof(uint) ? BinaryPrimitives.ReadUInt32BigEndian(value) : null;
        }

        return null;
    }

    /// <summary>Null unless the Flow Description has addresses or ports, and makes one row for each direction.</summary>
    private static FlowDescription? AsOwnFlow(ReadOnlySpan<byte> text)
    {
        try
        {
            var flow = FlowDescription.Parse(Encoding.ASCII.GetString(text));
            return flow is { Remote.Ports.Count: <= 1, Ue.Ports.Count: <= 1 }
                and not { Remote: { Address: null, Ports.Count: 0 }, Ue: { Address: null, Ports.Count: 0 } } ? flow : null;
        }
        catch (FormatException)
        {
            return null;
        }
    }

    private void ReadGroup(ReadOnlySpan<byte> ies, IeType group, int depth)
    {
        uint? urrId = group is IeType.CreateUrr or IeType.UpdateUrr ? UrrIdIn(ies) : null;
        while (Ie.TryTake(ref ies, out IeType type, out ReadOnlySpan<byte> value))
        {
            // A removed limit may come back with a configured value, which is not a parameter of the request.
            CanBePlanned &= type != IeType.RemoveUrr && (urrId is null || !value.IsEmpty);
            if (depth < 2 && HoldsParameters(type))
            {
                WriteHeader(type, GroupBegins);
                ReadGroup(value, type, depth + 1);
                WriteHeader(type, GroupEnds);
            }
            else if (depth == 0)
            {
                ReadSessionIe(type, value);
            }
            else if (type != IeType.SdfFilter || !TryReadOwnFilter(value))
            {
                WriteHeader(type, value.Length);
                key.Write(urrId is { } id ? ReadLimit(id, type, value) : ReadEndpoint(type, value));
            }
        }

        CanBePlanned &= ies.IsEmpty;
    }

    private void ReadSessionIe(IeType type, ReadOnlySpan<byte> value)
    {
        bool isReadEachTime = type is IeType.FSeid or IeType.NodeId or IeType.FqCsid or IeType.GroupId
            or IeType.AlternativeSmfIpAddress or IeType.QueryUrrReference;
        HasSessionIes |= isReadEachTime;
        WriteHeader(type, type == IeType.UserId ? 0 : value.Length);
        if (!isReadEachTime && type != IeType.UserId)
            key.Write(value);
    }

    /// <summary>Takes the TEID and addresses out of an IE that has any, and gives what follows them.</summary>
    private ReadOnlySpan<byte> ReadEndpoint(IeType type, ReadOnlySpan<byte> value)
    {
        const int Choose = 4, ChooseAddress = 0x30;
        int flags = value.IsEmpty ? 0 : value[0];
        if (type == IeType.FTeid && value.Length >= 5 && (flags & Choose) == 0)
            return Take(ParameterKind.LocalTeid, sizeof(uint), Keep(1, value));
        if (type == IeType.OuterHeaderCreation && value.Length >= 6 && flags is >= 1 and <= 3)
        {
            value = Take(ParameterKind.RemoteTeid, sizeof(uint), Keep(2, value));
            value = (flags & 1) == 0 ? value : TakeAddress(ParameterKind.PeerAddress, 4, value);
            return (flags & 2) == 0 ? value : TakeAddress(ParameterKind.PeerAddress, 16, value);
        }

        if (type != IeType.UeIpAddress || value.IsEmpty)
            return value;
        CanBePlanned &= (flags & ChooseAddress) == 0;
        value = Keep(1, value);
        value = (flags & 2) == 0 ? value : TakeAddress(ParameterKind.UePrefix, 4, value);
        return (flags & 1) == 0 ? value : TakeAddress(ParameterKind.UePrefix, 16, value);
    }

    /// <summary>Takes the numbers out of a threshold or quota, and gives what follows them.</summary>
    private ReadOnlySpan<byte> ReadLimit(uint urrId, IeType type, ReadOnlySpan<byte> value)
    {
        bool isThreshold = type is IeType.VolumeThreshold or IeType.TimeThreshold;
        LimitField first = isThreshold ? LimitField.ThresholdTotal : LimitField.QuotaTotal;
        if (type is IeType.TimeThreshold or IeType.TimeQuota && value.Length >= sizeof(uint))
        {
            TakeLimit(urrId, first + 3, BinaryPrimitives.ReadUInt32BigEndian(value));
            return value[sizeof(uint)..];
        }

        if (type is not (IeType.VolumeThreshold or IeType.VolumeQuota) || value is not [byte flags, ..])
            return value;
        value = Keep(1, value);
        for (byte field = 0; field < 3 && value.Length >= sizeof(ulong); field++)
        {
            if ((flags & (1 << field)) == 0)
                continue;
            TakeLimit(urrId, first + field, BinaryPrimitives.ReadUInt64BigEndian(value));
            value = value[sizeof(ulong)..];
        }

        return value;
    }

    /// <summary>False unless the filter has a Flow Description that is, or is to be, the session's own.</summary>
    private bool TryReadOwnFilter(ReadOnlySpan<byte> value)
    {
        const int TextAt = 4;
        int size = value.Length < TextAt || (value[0] & 1) == 0 ? int.MaxValue : BinaryPrimitives.ReadUInt16BigEndian(value[2..]);
        if (size > value.Length - TextAt)
            return false;
        ReadOnlySpan<byte> text = value.Slice(TextAt, size).TrimEnd((byte)0);
        bool isOwn = Values.Flows > 0 && Values.Find(ParameterKind.Flow, text) >= 0;
        if (!(isOwn || MayBecomeOwn(text)) || AsOwnFlow(text) is not { } flow)
        {
            sharedFlows.Add(OctetsComparer.Hash(text));
            return false;
        }

        WriteHeader(IeType.SdfFilter, GroupBegins);
        WriteHeader((IeType)(size - text.Length), value.Length - text.Length);
        key.Write(value[..2]);
        Take(ParameterKind.Flow, text.Length, text);
        key.Write(MemoryMarshal.AsBytes([ParameterLayouts.ShapeOf(flow)]));
        key.Write(value[(TextAt + text.Length)..]);
        return true;
    }

    /// <summary>A filter common to many sessions is faster in shared rows. No session has one both shared and own.</summary>
    private bool MayBecomeOwn(ReadOnlySpan<byte> text) =>
        !flowTexts.Count(text) && Values.Flows < MostOwnFlows && text.Length <= Parameters.LongestValue && Ascii.IsValid(text)
        && !sharedFlows.Contains(OctetsComparer.Hash(text)) && (template is null || template.Packed.AsSpan().IndexOf(text) < 0);

    private ReadOnlySpan<byte> TakeAddress(ParameterKind kind, int size, ReadOnlySpan<byte> value)
    {
        if (value.Length < size || !Parameters.IsParameter(value[..size]))
        {
            key.Write([NoSlot]);
            return Keep(Math.Min(size, value.Length), value);
        }

        bool isUeV6 = kind == ParameterKind.UePrefix && size == 16;
        return isUeV6 ? Take(ParameterKind.InterfaceId, 8, Take(kind, 8, value)) : Take(kind, size, value);
    }

    private void TakeLimit(uint urrId, LimitField field, ulong number)
    {
        Span<byte> value = stackalloc byte[Parameters.LimitSize];
        Parameters.WriteLimit(value, urrId, field, number);
        Take(ParameterKind.Limit, value.Length, value);
    }

    /// <summary>Makes the first octets of a value a parameter, and gives the rest.</summary>
    private ReadOnlySpan<byte> Take(ParameterKind kind, int size, ReadOnlySpan<byte> value)
    {
        key.Write([(byte)Values.Add(kind, value[..size])]);
        return value[size..];
    }

    /// <summary>Puts the first octets of a value into the shape, and gives the rest.</summary>
    private ReadOnlySpan<byte> Keep(int size, ReadOnlySpan<byte> value)
    {
        key.Write(value[..size]);
        return value[size..];
    }

    private void WriteHeader(IeType type, int length) => key.Write(MemoryMarshal.AsBytes([((uint)type << 16) | (uint)length]));
}
