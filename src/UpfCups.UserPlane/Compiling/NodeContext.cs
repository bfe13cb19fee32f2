using UpfCups.UserPlane.Applications;

namespace UpfCups.UserPlane.Compiling;

/// <summary>What rules are compiled against: the options, our own addresses, the networks and the applications.</summary>
internal sealed class NodeContext
{
    public NodeContext(EngineOptions options)
    {
        (Options, Local, Networks) = (options, new LocalAddresses(options), new DataNetworks(options));
        Applications = new ApplicationCatalog(options.Predefined.Applications, options.Predefined.Pfds);
        (Marking, Keys) = (new MarkResolver(options.Marking), new KeyResolver(options, Local, Networks));
    }

    public EngineOptions Options { get; }
    public LocalAddresses Local { get; }
    public DataNetworks Networks { get; }
    public KeyResolver Keys { get; }
    public MarkResolver Marking { get; }

    /// <summary>The catalog changes only while all workers are held.</summary>
    public ApplicationCatalog Applications { get; }
}
