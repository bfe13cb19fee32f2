using System.Net.Sockets;
using UpfCups.Ports.Linux;

namespace UpfCups.Ports.Tests.Linux;

public class FileBatchTests : LiveFixture
{
    [Test]
    public void Packets_keep_their_order_with_and_without_the_ring([Values] bool useRing)
    {
        // A UDP socket that is connected to itself stands in for the device.
        Build();
        Socket echo = Bind(Rig.Upf, "127.0.0.1");
        echo.Connect(echo.LocalEndPoint);
        echo.Blocking = false;
        Resources resources = Hold(new Resources());
        FileBatch batch = new(new Descriptor((int)echo.Handle, owned: false), useRing, resources);
        Mapping memory = resources.Add(new Mapping(FileBatch.Capacity * 100));
        for (int round = 0; round < 10; round++)
        {
            for (int size = 1; size <= 37; size++)
                batch.AddWrite(memory.Bytes[..size]);
            Assert.That(batch.Run().ToArray(), Is.EqualTo(Enumerable.Range(1, 37)));
            for (int slot = 0; slot < 40; slot++)
                batch.AddRead(memory.Bytes.Slice(slot * 100, 100));
            Assert.That(batch.Run().ToArray().Select(size => Math.Max(size, -1)),
                Is.EqualTo(Enumerable.Range(1, 37).Concat([-1, -1, -1])));
        }
    }
}
