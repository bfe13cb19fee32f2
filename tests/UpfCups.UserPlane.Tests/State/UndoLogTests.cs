using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.State;

namespace UpfCups.UserPlane.Tests.State;

public class UndoLogTests
{
    private readonly byte[] chunk = GC.AllocateArray<byte>(Slab.ChunkSize, pinned: true);

    [Test]
    public void Only_the_first_value_of_each_word_in_the_batch_in_flight_is_read_back()
    {
        using var slab = new Slab(_ => System.Runtime.InteropServices.Marshal.UnsafeAddrOfPinnedArrayElement(chunk, 0));
        var log = new UndoLog(slab);
        Assert.That(UndoLog.Read(slab), Is.Empty);

        for (uint i = 0; i < 5; i++)
            log.Keep(100 + i, i);
        log.Clear();
        Assert.That(UndoLog.Read(slab), Is.Empty);

        // Two notes of the longer batch still lie behind these.
        log.Keep(200, 7);
        log.Keep(201, 8);
        log.Keep(200, 9);
        Assert.That(UndoLog.Read(slab), Is.EquivalentTo(new Dictionary<uint, ulong> { [200] = 7, [201] = 8 }));
    }
}
