using System.Buffers.Binary;
using System.Net;
using System.Net.Sockets;
using System.Text;

namespace UpfCups.UserPlane.Packing;

/// <summary>The layouts of the values that may be <see cref="Parameters"/>. Formats before 3 have no parameters.</summary>
internal static class ParameterLayouts
{
    public static uint Teid(this Coder c, ParameterKind kind, uint teid)
    {
        if (c.Format < 3)
            return c.Number(teid);
        Span<byte> value = stackalloc byte[sizeof(uint)];
        BinaryPrimitives.WriteUInt32BigEndian(value, teid);
        c.Parameter(kind, value);
        return BinaryPrimitives.ReadUInt32BigEndian(value);
    }

    public static DualAddress Code(this Coder c, ParameterKind kind, DualAddress it) =>
        c.Format < 3 ? c.Code(it) : new(Address(c, kind, it.V4), Address(c, kind, it.V6));

    public static ulong? Limit(this Coder c, uint urrId, LimitField field, ulong? number)
    {
        if (!c.Flag(number is not null))
            return null;
        Span<byte> value = stackalloc byte[Parameters.LimitSize];
        Parameters.WriteLimit(value, urrId, field, number.GetValueOrDefault());
        c.Parameter(ParameterKind.Limit, value);
        return BinaryPrimitives.ReadUInt64BigEndian(value[^sizeof(ulong)..]);
    }

    /// <summary>A Flow Description is a parameter if it is among <see cref="Coder.OwnFlows"/>.</summary>
    public static FlowDescription? Code(this Coder c, FlowDescription? it)
    {
        bool isOwn = !c.IsReading && c.OwnFlows?.FindFlow(it) >= 0;
        int slot = c.Format < 3 ? -1
            : c.Slot(isOwn ? c.Parameters!.Add(ParameterKind.Flow, Encoding.UTF8.GetBytes(it!.Text)) : -1);
        if (slot < 0)
            return c.Text(it?.Text) is { } text ? it ?? FlowDescription.Parse(text) : null;
        c.Number(it is null ? 0 : ShapeOf(it));
        return it ?? c.Parameters!.Flow(slot);
    }

    /// <summary>All of a Flow Description but the values of its addresses and ports.</summary>
    public static ulong ShapeOf(FlowDescription flow)
    {
        return ((flow.Protocol + 1UL ?? 0) << 32) | (Of(flow.Remote) << 16) | Of(flow.Ue);

        static ulong Of(FlowEnd end) => ((ulong)end.PrefixLength << 8) | ((ulong)end.Ports.Count << 2)
            | (end.Address is null ? 0UL : end.Address.IsIPv4MappedToIPv6 ? 1UL : NetAddress.From(end.Address).IsV4 ? 2UL : 3UL);
    }

    private static IPAddress? Address(Coder c, ParameterKind kind, IPAddress? it)
    {
        int size = c.Number(it is null ? 0 : it.AddressFamily == AddressFamily.InterNetwork ? 4 : 16);
        if (size is not (4 or 16))
            return null;
        Span<byte> address = stackalloc byte[size];
        it?.TryWriteBytes(address, out _);
        bool isParameter = Parameters.IsParameter(address);
        int first = kind == ParameterKind.UePrefix ? Math.Min(size, 8) : size;
        c.Parameter(kind, address[..first], isParameter);
        if (first < size)
            c.Parameter(ParameterKind.InterfaceId, address[first..], isParameter);
        long scope = size == 4 ? 0 : c.Number(it?.ScopeId ?? 0);
        return it ?? (size == 4 ? new IPAddress(address) : new IPAddress(address, scope));
    }
}
