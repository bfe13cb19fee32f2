using System.Net;
using UpfCups.Pfcp.Transactions;
using UpfCups.UserPlane.Memory;
using UpfCups.UserPlane.Peers;
using UpfCups.UserPlane.Sessions;

namespace UpfCups.UserPlane.Tests.Memory;

/// <summary>The tables that workers read while the control thread writes.</summary>
public class SharedTableTests
{
    [Test]
    public void A_reader_finds_every_key_that_stays_and_never_the_value_of_another([Values] bool isHot)
    {
        const uint Staying = 50;
        var table = new KeyTable(isHot);
        uint newest = Staying;
        for (uint key = 1; key <= Staying; key++)
            table.Set((ulong)key << 32, key);

        int wrong = 0;
        ReadWhile(() =>
        {
            for (uint key = 1, last = Volatile.Read(ref newest); key <= Staying; key++)
            {
                uint passing = last + 2 - key, found = table.Find((ulong)passing << 32);
                wrong += table.Find((ulong)key << 32) != key || (found != 0 && found != passing) ? 1 : 0;
            }
        }, () =>
        {
            // Removed keys fill the table, so it is rebuilt thousands of times.
            for (uint key = Staying + 1; key < 1_000_000; Volatile.Write(ref newest, key++))
            {
                table.Set((ulong)key << 32, key);
                if (key > 2 * Staying)
                    table.Remove((ulong)(key - Staying) << 32);
            }
        });
        Assert.That((wrong, table.Count), Is.EqualTo((0, 2 * Staying)));
    }

    [Test]
    public void A_worker_can_walk_the_sessions_while_they_are_added()
    {
        var table = new SessionTable();
        var peer = new IPEndPoint(IPAddress.Loopback, PfcpMessage.Port);
        var association = new Association(default, peer, new PfcpPath(peer.Address, peer));
        ReadWhile(() => _ = table.From(table.End - Math.Min(table.End, 1)).FirstOrDefault(), () =>
        {
            for (ulong seid = 1; seid <= 200_000; seid++)
                table.Add(new Session(seid, association.Main, 0, null, null, 0));
        });
        Assert.That(table.Count(session => table.Find(session.Seid) == session), Is.EqualTo(200_000));
    }

    private static void ReadWhile(Action read, Action write)
    {
        Task writer = Task.Factory.StartNew(write, default, TaskCreationOptions.LongRunning, TaskScheduler.Default);
        while (!writer.IsCompleted)
            read();
        writer.Wait();
    }
}
