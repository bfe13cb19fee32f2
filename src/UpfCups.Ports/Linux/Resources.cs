namespace UpfCups.Ports.Linux;

/// <summary>Releases things in the reverse order of their making, also when an opening fails halfway.</summary>
internal sealed class Resources : IDisposable
{
    private readonly Stack<IDisposable> held = new();

    public T Add<T>(T resource) where T : IDisposable
    {
        held.Push(resource);
        return resource;
    }

    public void OnRelease(Action undo) => held.Push(new Undo(undo));

    /// <summary>Makes something that takes over the resources if it succeeds.</summary>
    public static T Build<T>(Func<Resources, T> build)
    {
        Resources resources = new();
        try
        {
            return build(resources);
        }
        catch
        {
            resources.Dispose();
            throw;
        }
    }

    public void Dispose()
    {
        while (held.TryPop(out IDisposable? resource))
            resource.Dispose();
    }

    private sealed class Undo(Action undo) : IDisposable
    {
        public void Dispose() => undo();
    }
}
