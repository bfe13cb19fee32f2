using System.Runtime.InteropServices;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Routing;

/// <summary>Remembers what the port has set up in the kernel, and puts back whatever someone else removes.</summary>
internal sealed class SetupRestorer(Resources resources)
{
    private readonly Netlink netlink = new(resources);
    private readonly List<(int Type, NetlinkBody Body, int Flags, string Action)> requests = [];

    /// <summary>What the last <see cref="Restore"/> could not put back.</summary>
    public IReadOnlyList<PortFault> Faults { get; private set; } = [];

    /// <summary>Tables of the port's own making, whose changes must be noticed too.</summary>
    public HashSet<RouteOrigin> Tables { get; } = [];

    /// <param name="action">Completes "Cannot …".</param>
    /// <remarks>The request must change nothing, and so cause no notification, while its object is in place.</remarks>
    public void Keep(int type, NetlinkBody body, int flags, string action) => requests.Add((type, body, flags, action));

    /// <summary>Repeats every request, because the kernel removes some routes and addresses without a notification.</summary>
    public void Restore()
    {
        List<PortFault> faults = [];
        foreach ((int type, NetlinkBody body, int flags, string action) in requests)
        {
            if (netlink.Change(type, body, flags) is not (0 or Errno.Exists) and int error)
                faults.Add(new PortFault("restore_failed", $"Cannot {action} again: {Marshal.GetPInvokeErrorMessage(error)}."));
        }

        Faults = faults;
    }
}
