using System.Runtime.InteropServices;
using UpfCups.Ports.Linux;

// This public type keeps the namespace under which it was released.
namespace UpfCups.Ports;

/// <summary>Lets any thread end the sleep of another, as an eventfd among the handles of <see cref="IPort.Wait"/>.</summary>
public sealed class Wakeup : IDisposable
{
    private readonly Descriptor counter;

    /// <exception cref="PortException">The host is not Linux, or has no descriptor left.</exception>
    public Wakeup()
    {
        Libc.RequireLinux("Running live");
        counter = Descriptor.From(Libc.EventCounter(0, Libc.NonBlocking | Libc.CloseOnExec), "create an eventfd");
    }

    /// <summary>Readable from a <see cref="Signal"/> until the next <see cref="Clear"/>.</summary>
    public SafeHandle Handle => counter;

    /// <summary>For a thread with no port: sleeps until a handle is readable or the time is up. It may return early.</summary>
    public static void Wait(ReadOnlySpan<SafeHandle> handles, TimeSpan timeout) => Libc.Poll([], handles, timeout);

    public void Signal() => Libc.Write(counter.Number, [1, 0, 0, 0, 0, 0, 0, 0], sizeof(long));

    /// <summary>Call it before looking for work, so that a signal which comes meanwhile is kept.</summary>
    public void Clear() => Libc.Read(counter.Number, stackalloc byte[sizeof(long)], sizeof(long));

    public void Dispose() => counter.Dispose();
}
