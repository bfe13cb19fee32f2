namespace UpfCups.Ports.Linux;

/// <summary>
/// What the ports of all workers hold in the kernel. It goes only with the last of them, because the kernel renumbers
/// sockets and queues when one closes, and would steer the others' packets astray.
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

    /// <summary>Any thread may read the kernel's counters, but not with another, nor while their descriptors close.</summary>
    public Dictionary<string, long> Count(Func<Dictionary<string, long>> read)
    {
        lock (gate)
            return read();
    }

    /// <summary>Each port calls it once.</summary>
    public void Leave()
    {
        lock (gate)
        {
            if (--open == 0)
                Resources.Dispose();
        }
    }
}
