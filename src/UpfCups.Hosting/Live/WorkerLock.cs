namespace UpfCups.Hosting.Live;

/// <summary>
/// A spin lock that a worker's thread holds, and gives to the control thread between two batches. A sleep would take longer
/// than the wait. A busy worker pays one read of a flag for each batch.
/// </summary>
internal sealed class WorkerLock : Spaced
{
    private int taken;
    private volatile bool isWanted;

    public bool IsTaken => Volatile.Read(ref taken) != 0;

    /// <summary>With more threads than cores, the other may be waiting for this very core.</summary>
    public static void Pause(int spins)
    {
        if (spins < 500)
            Thread.SpinWait(1);
        else
            Thread.Yield();
    }

    public void Enter()
    {
        for (int spins = 0; isWanted || !TryTake(); spins++)
            Pause(spins);
    }

    public void Leave() => Volatile.Write(ref taken, 0);

    /// <summary>The worker calls this between two batches, to let a waiting control thread in.</summary>
    public void GiveWay()
    {
        if (!isWanted)
            return;
        Leave();
        Enter();
    }

    public void Hold()
    {
        isWanted = true;
        for (int spins = 0; !TryTake(); spins++)
            Pause(spins);
    }

    public void Release()
    {
        isWanted = false;
        Leave();
    }

    private bool TryTake() => !IsTaken && Interlocked.Exchange(ref taken, 1) == 0;
}
