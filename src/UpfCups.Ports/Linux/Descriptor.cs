using System.Runtime.InteropServices;

namespace UpfCups.Ports.Linux;

/// <summary>An open file descriptor.</summary>
internal sealed class Descriptor : SafeHandle
{
    public Descriptor(int number, bool owned = true) : base(-1, owned) => SetHandle(number);

    /// <summary>Invalid once closed, so that a late call cannot reach whatever got the number next.</summary>
    public int Number => IsClosed ? -1 : (int)handle;

    public override bool IsInvalid => handle < 0;

    /// <summary>Owns the result of a call, or explains its failure.</summary>
    public static Descriptor From(int result, string action) => result < 0 ? throw Libc.Failure(action) : new Descriptor(result);

    public static Descriptor Socket(int family, int type, int protocol, string action) =>
        From(Libc.Socket(family, type | Libc.CloseOnExec, protocol), action);

    protected override bool ReleaseHandle() => Libc.Close((int)handle) == 0;
}
