namespace UpfCups.UserPlane.Workers;

/// <summary>The thread and the port behind one worker. No method may call back into the engine.</summary>
public interface IWorkerHost
{
    /// <summary>Null if every destination can be reached.</summary>
    IRoutes? Routes { get; }

    /// <summary>An IP packet from outside any batch: one released from a buffer, or GTP-U signalling.</summary>
    void SendPacket(ReadOnlySpan<byte> packet, int hop, VlanTags tags, long now);

    /// <summary>From the control thread. Returns once the worker has confirmed its batch, and pauses the worker.</summary>
    void Hold();

    /// <summary>From the control thread. Returns once the worker has no posted changes left, or sleeps.</summary>
    void AwaitChanges()
    {
    }

    /// <summary>Lets the worker go on. Its deadline may have moved.</summary>
    void Release();

    /// <summary>From another worker, which has handed this one packets.</summary>
    void Wake();

    /// <summary>The worker has something for <c>Engine.Advance</c> to send.</summary>
    void WakeControl();
}

/// <summary>For an engine that one thread drives: there is nobody to hold or to wake.</summary>
internal sealed class SameThread(IEngineOutput output, IRoutes? routes) : IWorkerHost
{
    public IRoutes? Routes => routes;

    public void SendPacket(ReadOnlySpan<byte> packet, int hop, VlanTags tags, long now) =>
        output.SendPacket(packet, hop, tags, now);

    public void Hold()
    {
    }

    public void Release()
    {
    }

    public void Wake()
    {
    }

    public void WakeControl()
    {
    }
}
