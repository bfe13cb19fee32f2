using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace UpfCups.UserPlane.Memory;

/// <summary>
/// An array that grows without being copied, so that growth holds nobody up and other threads may go on reading.
/// </summary>
internal sealed class GrowingArray<T>
{
    private const int PageBits = 10;

    private T[][] pages = [];

    /// <summary>The mask keeps the index within its page, so no check waits for the page's length to be fetched.</summary>
    public ref T this[int index] =>
        ref Unsafe.Add(ref MemoryMarshal.GetArrayDataReference(pages[index >> PageBits]), index & ((1 << PageBits) - 1));

    public void Reach(int index)
    {
        if (index >> PageBits >= pages.Length)
            pages = [.. pages, .. new T[Math.Max(pages.Length, (index >> PageBits) + 1)][]];
        pages[index >> PageBits] ??= new T[1 << PageBits];
    }
}
