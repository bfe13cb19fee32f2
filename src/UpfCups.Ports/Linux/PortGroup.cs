namespace UpfCups.Ports.Linux;

/// <summary>
/// The kernel resources of all workers' ports. They are released only with the last port, because the kernel renumbers sockets
/// and queues when one closes, and would steer the other ports' packets astray.
/// </summary>
internal sealed class PortGroup
{
    private readonly Lock gate = new();
    private int open;

    private PortGroup(int size, Resources resources) => (open, Resources) = (size, resources);

    public Resources Resources { get; }

    public bool IsClosed => open == 0;

    /// <param name="kind">Names the port in a message.</param>
    public static T[] Open<T>(string kind, PortOptions options, Func<PortGroup, IEnumerable<T>> open)
    {
        Libc.RequireLinux(kind);
        return options.Workers is < 1 or > PortOptions.MaxWorkers
            ? throw new PortException($"There are {options.Workers} workers: give 1 to {PortOptions.MaxWorkers}.")
            : Resources.Build(resources => open(new PortGroup(options.Workers, resources)).ToArray());
    }

    /// <summary>Reads the kernel's counters from any thread: one at a time, and never while their descriptors close.</summary>
    public Dictionary<string, long> Count(Func<Dictionary<string, long>> read)
    {
        lock (gate)
            return read();
    }

    /// <summary>Each port calls this once, when it is disposed.</summary>
    public void Leave()
    {
        lock (gate)
        {
            if (--open == 0)
                Resources.Dispose();
        }
    }
}
