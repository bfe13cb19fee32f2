using System.ComponentModel;
using System.Diagnostics;
using System.Runtime.InteropServices;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Lab;

/// <summary>A network namespace without a name. The kernel removes it with its last user, however the process ends.</summary>
public sealed class NetworkNamespace : IDisposable
{
    private const int NewNetwork = 0x4000_0000, MaskSize = 128;

    private readonly Descriptor handle;

    public NetworkNamespace()
    {
        // The runtime starts its signal thread with the first child process. Start it now, or it would stay in a namespace.
        if (OperatingSystem.IsLinux())
            PosixSignalRegistration.Create(PosixSignal.SIGCHLD, _ => { }).Dispose();
        handle = OnNewThread(() => Libc.Unshare(NewNetwork) < 0
            ? throw new PortException("Cannot create a network namespace: run as root, with CAP_SYS_ADMIN and CAP_NET_ADMIN.")
            : OpenCurrent()).GetAwaiter().GetResult();
    }

    /// <summary>The cores on which the calling thread may run.</summary>
    public static IReadOnlyList<int> AllowedCores
    {
        get
        {
            byte[] mask = new byte[MaskSize];
            if (Libc.GetAffinity(0, MaskSize, mask) < 0)
                throw Libc.Failure("list the cores");
            return [.. Enumerable.Range(0, 8 * MaskSize).Where(core => (mask[core / 8] & (1 << (core % 8))) != 0)];
        }
    }

    /// <summary>What ip and nsenter accept in place of a name.</summary>
    public string Path => $"/proc/{Environment.ProcessId}/fd/{handle.Number}";

    /// <summary>
    /// Runs on a new thread inside, pinned if a core is given. Sockets that it opens stay inside, whoever uses them.
    /// Threads that it starts inherit the namespace and the core, so the work should not use the thread pool.
    /// </summary>
    public Task<T> Start<T>(Func<T> work, int? core = null) => OnNewThread(() =>
    {
        if (Libc.SetNamespace(handle.Number, NewNetwork) < 0)
            throw Libc.Failure("enter a network namespace");
        if (core is { } number)
            Pin([number]);
        return work();
    });

    /// <inheritdoc cref="Start{T}"/>
    public Task Start(Action work, int? core = null) => Start(() =>
    {
        work();
        return true;
    }, core);

    /// <summary>As <see cref="Start{T}"/>, and waits for the result.</summary>
    public T Run<T>(Func<T> work, int? core = null) => Start(work, core).GetAwaiter().GetResult();

    /// <inheritdoc cref="Run{T}"/>
    public void Run(Action work, int? core = null) => Start(work, core).GetAwaiter().GetResult();

    /// <summary>Starts a child process inside. The caller ends it.</summary>
    public Process StartProcess(ProcessStartInfo start, int? core = null) => Run(() => Process.Start(start)!, core);

    /// <summary>Runs commands of iproute2's ip inside, such as "link set core down", and returns the output.</summary>
    public string Ip(params string[] commands)
    {
        ProcessStartInfo start = new(Array.Find(["/usr/sbin/ip", "/sbin/ip"], File.Exists) ?? "ip", ["-batch", "-"])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        try
        {
            using Process ip = StartProcess(start);
            Task<string> output = ip.StandardOutput.ReadToEndAsync(), errors = ip.StandardError.ReadToEndAsync();
            ip.StandardInput.WriteLine(string.Join('\n', commands));
            ip.StandardInput.Close();
            ip.WaitForExit();
            return ip.ExitCode == 0
                ? output.Result
                : throw new PortException($"The ip command failed: {errors.Result.ReplaceLineEndings(" ").Trim()}");
        }
        catch (Win32Exception)
        {
            throw new PortException("The live rig needs the ip command: install iproute2.");
        }
    }

    /// <summary>Sets a value under /proc/sys/net, such as "ipv4/ip_forward".</summary>
    public void Configure(string setting, string value) => Run(() => File.WriteAllText($"/proc/sys/net/{setting}", value));

    public void Dispose() => handle.Dispose();

    private static Descriptor OpenCurrent() =>
        Descriptor.From(Libc.Open("/proc/thread-self/ns/net", Libc.CloseOnExec), "open a network namespace");

    private static void Pin(IReadOnlyList<int> cores)
    {
        Span<byte> mask = stackalloc byte[MaskSize];
        foreach (int core in cores)
            mask[core / 8] |= (byte)(1 << (core % 8));
        if (Libc.SetAffinity(0, MaskSize, mask) < 0)
            throw Libc.Failure($"pin a thread to core {cores[0]}");
    }

    // Runs work on its own thread, which may run continuations and so restores its namespace and cores.
    private static Task<T> OnNewThread<T>(Func<T> work) => Task.Factory.StartNew(() =>
    {
        using Descriptor home = OpenCurrent();
        IReadOnlyList<int> cores = AllowedCores;
        try
        {
            return work();
        }
        finally
        {
            Libc.SetNamespace(home.Number, NewNetwork);
            Pin(cores);
        }
    }, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
}
