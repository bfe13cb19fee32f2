using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace UpfCups.Hosting.Captures;

/// <summary>
/// A hash table by address, or by address and TEID. Each packet needs several lookups, for which a Dictionary is too slow.
/// </summary>
internal sealed class EndpointMap<T>
    where T : class
{
    private (NetAddress Address, uint Teid, T? Value)[] slots = new (NetAddress, uint, T?)[16];
    private int count;

    /// <summary>Null if there is none. Nothing is ever removed.</summary>
    [DisallowNull]
    public T? this[in NetAddress address, uint teid = 0]
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => SlotOf(address, teid).Value;
        set
        {
            if (SlotOf(address, teid).Value is null && ++count > slots.Length / 4)
                Grow();
            SlotOf(address, teid) = (address, teid, value);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ref (NetAddress Address, uint Teid, T? Value) SlotOf(in NetAddress address, uint teid)
    {
        for (int at = (int)Fingerprint.Mix(Fingerprint.Mix(address.High, address.Low), teid); ; at++)
        {
            ref (NetAddress Address, uint Teid, T? Value) slot = ref slots[at & (slots.Length - 1)];
            if (slot.Value is null || (slot.Teid == teid && slot.Address.Bits == address.Bits))
                return ref slot;
        }
    }

    private void Grow()
    {
        (NetAddress, uint, T?)[] before = slots;
        slots = new (NetAddress, uint, T?)[2 * before.Length];
        foreach ((NetAddress address, uint teid, T? value) in before)
        {
            if (value is not null)
                SlotOf(address, teid) = (address, teid, value);
        }
    }
}
