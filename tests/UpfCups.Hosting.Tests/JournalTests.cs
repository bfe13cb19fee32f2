using System.Runtime.InteropServices;
using UpfCups.Hosting.State;
using UpfCups.UserPlane.State;

namespace UpfCups.Hosting.Tests;

public class JournalTests : StateFolderFixture
{
    private const int Mebibyte = 1 << 20;

    [Test]
    public void Records_come_back_in_the_order_of_signed_keys_whatever_is_put_meanwhile(
        [Values(StateKind.Rules, StateKind.Association)] StateKind kind)
    {
        long[] keys = [long.MinValue, -5, -1, 0, 1023, 1024, 1 << 24, long.MaxValue];
        using (StateFolder state = Start())
        {
            foreach (long key in keys.Reverse())
                state.Put(kind, key, BitConverter.GetBytes(key));
            state.Commit();
        }

        using StateFolder again = Open();
        List<(long, long)> read = [];
        foreach ((long key, byte[] record) in again.Read(kind))
        {
            read.Add((key, BitConverter.ToInt64(record)));
            again.Put(kind, 1024, Record(1));
            again.Delete(kind, 1 << 24);
        }

        Assert.That(read, Is.EqualTo(keys.Zip(keys)));
    }

    [Test]
    public void A_torn_commit_is_lost_whole_and_later_runs_go_on_from_the_one_before([Values(2, 3000)] int records)
    {
        long before;
        using (StateFolder state = Start())
        {
            state.Put(StateKind.Rules, 0, Record(1));
            state.Commit();
            before = new FileInfo(Segments[0]).Length;
            state.Delete(StateKind.Rules, 0);
            for (int key = 0; key < records; key++)
                state.Put(StateKind.Usage, key, Record(2));
            state.Commit();
        }

        Assert.That(Stored(), Has.Length.EqualTo(records));
        byte[] whole = File.ReadAllBytes(Segments[0]);
        string kept = Line(StateKind.Rules, 0, Record(1));
        foreach (int end in (int[])[(int)before + 3, (int)(before + whole.Length) / 2, whole.Length - 20])
        {
            // A power loss can leave the file's length with zeros behind it.
            foreach (int zeros in (int[])[whole.Length - end + 50, 0])
            {
                File.WriteAllBytes(Segments[0], [.. whole[..end], .. new byte[zeros]]);
                Assert.That(Stored(), Is.EqualTo(new[] { kept }));
            }
        }

        using (StateFolder state = Start())
        {
            state.Put(StateKind.Rules, 1, Record(3));
            state.Commit();
        }

        Assert.That(Stored(), Is.EqualTo(new[] { kept, Line(StateKind.Rules, 1, Record(3)) }));
    }

    [Test]
    public void A_segment_that_reached_the_disk_without_the_end_of_the_one_before_is_ignored()
    {
        for (int run = 0; run < 3; run++)
        {
            using StateFolder state = Start();
            state.Put(StateKind.Rules, run, Record(run));
            state.Commit();
        }

        File.WriteAllBytes(Segments[1], File.ReadAllBytes(Segments[1])[..^1]);
        Assert.That(Stored(), Is.EqualTo(new[] { Line(StateKind.Rules, 0, Record(0)) }));
        Start().Dispose();
        Assert.That(Stored(), Is.EqualTo(new[] { Line(StateKind.Rules, 0, Record(0)) }));
    }

    [Test]
    public void Damage_to_what_was_synced_is_refused_and_left_untouched(
        [Values("flipped", "cut", "emptied", "deleted")] string damage, [Values(0, 1, 2)] int segment)
    {
        for (int run = 0; run < 3; run++)
        {
            using StateFolder state = Start();
            state.Put(StateKind.Rules, run, Record(run));
            state.SyncNow();
        }

        string path = Segments[segment];
        byte[] octets = File.ReadAllBytes(path);
        octets[octets.Length / 2] ^= (byte)(damage == "flipped" ? 1 : 0);
        File.WriteAllBytes(path, damage switch { "cut" => octets[..^1], "emptied" => [], _ => octets });
        if (damage == "deleted")
            File.Delete(path);
        string[] before = Fingerprints();
        Assert.That(() => Open(), Throws.TypeOf<InputException>().With.Message.Contains("it is damaged"));
        Assert.That(Fingerprints(), Is.EqualTo(before));
    }

    [Test]
    public void A_start_that_the_engine_refuses_leaves_nothing_of_what_it_had_put()
    {
        Start().Dispose();
        string[] before = Fingerprints();
        using (StateFolder state = Open())
        {
            for (int key = 0; key < 3000; key++)
                state.Put(StateKind.Usage, key, Record(1));
            Assert.That(() => state.TakeUp<int>(() => throw new StateException("no")), Throws.TypeOf<InputException>());
        }

        Assert.That(Fingerprints(), Is.EqualTo(before));
    }

    [Test]
    public void Cleaning_bounds_the_journal_and_a_crash_at_any_point_keeps_each_commit()
    {
        const int Keys = 1000, LargestRecord = 1000;
        var random = new Random(1);
        SortedDictionary<(StateKind, long), string> model = [];
        StateFolder state = Start();
        state.Put(StateKind.Node, 0, Record(7, 3 * Journal.FrameSize));
        model[(StateKind.Node, 0)] = Line(StateKind.Node, 0, Record(7, 3 * Journal.FrameSize));
        for (int commit = 1; commit <= 3000; commit++)
        {
            for (int change = 0; change < 20; change++)
            {
                // Low keys change often and high ones seldom, so old segments hold both garbage and live records.
                (StateKind kind, long key) = (StateKind.Rules, random.Next(random.Next(Keys)) - 10);
                byte[] record = Record(commit, random.Next(LargestRecord));
                if (change == 0 && model.Remove((kind, key)))
                {
                    state.Delete(kind, key);
                    continue;
                }

                state.Put(kind, key, record);
                model[(kind, key)] = Line(kind, key, record);
            }

            Assert.That(state.Commit());
            state.Maintain();
            if (commit % 170 == 0)
                state.SyncNow();
            if (commit % 400 != 0)
                continue;
            state.Dispose();
            Assert.That(Stored(), Is.EqualTo(model.Values));
            state = Start();
        }

        state.SyncNow();
        Assert.That(Contents(state), Is.EqualTo(model.Values));
        state.Dispose();

        // 30 MB were written. 1.5 times what is live may stay, with the slack and the segments at both ends.
        long live = (Keys * LargestRecord / 2) + (3 * Journal.FrameSize);
        Assert.That(Segments.Sum(path => new FileInfo(path).Length), Is.LessThan((3 * live / 2) + (3 * Mebibyte)));
    }

    [Test]
    public void The_cleaner_does_not_copy_a_damaged_record_and_has_the_folder_written_anew()
    {
        using (StateFolder state = Start())
        {
            state.SaveAll = whileHeld =>
            {
                whileHeld();
                state.Put(StateKind.Rules, 0, Record(9));
            };
            state.Put(StateKind.Rules, 0, Record(1));
            state.Commit();
            using (var file = File.OpenHandle(Segments[0], FileMode.Open, FileAccess.Write, FileShare.ReadWrite))
                RandomAccess.Write(file, [2], RandomAccess.GetLength(file) - 100);
            for (int i = 0; i < 30; i++)
            {
                state.Put(StateKind.Usage, 0, Record(i, 100_000));
                state.Commit();
                state.Maintain();
            }

            state.Guard(now: true);
        }

        Assert.That(Stored()[0], Is.EqualTo(Line(StateKind.Rules, 0, Record(9))));
    }

    [Test]
    public void A_cut_is_noticed_although_more_was_written_after_it()
    {
        using StateFolder state = Start();
        int rebuilds = 0;
        state.SaveAll = _ => rebuilds++;
        using (var file = File.OpenHandle(Segments[0], FileMode.Open, FileAccess.Write, FileShare.ReadWrite))
            RandomAccess.SetLength(file, 0);
        state.Put(StateKind.Rules, 0, Record(1));
        state.Commit();
        state.Guard(now: true);
        Assert.That(rebuilds, Is.EqualTo(1));
    }

    [Test]
    public void While_the_disk_is_full_only_the_latest_changes_wait()
    {
        Directory.CreateDirectory(Folder);
        using (var empty = new JournalReader(Folder, JournalManifest.Empty))
        using (var journal = new Journal(Folder, empty))
        using (var full = File.OpenHandle("/dev/full", FileMode.Open, FileAccess.Write, FileShare.ReadWrite))
        {
            journal.Put(3, 100, Record(1));
            journal.Commit();
            journal.Publish();
            int file = (int)journal.Segments[0].File.DangerousGetHandle(), saved = Duplicate(file);
            Assert.That(Duplicate((int)full.DangerousGetHandle(), file), Is.EqualTo(file));
            journal.Delete(3, 100);
            for (int i = 0; i < 10_000; i++)
                journal.Put(3, i % 10, Record(i, 1000));
            Assert.That(journal.Commit, Throws.InstanceOf<IOException>());
            Assert.That((Duplicate(saved, file), Close(saved)), Is.EqualTo((file, 0)));
            journal.Commit();
        }

        using var reader = new JournalReader(Folder, JournalManifest.Empty);
        reader.Segments.ForEach(segment => segment.Dispose());
        Assert.That(reader.Read(3), Is.EqualTo(Enumerable.Range(0, 10).Select(key => ((long)key, Record(9990 + key, 1000)))));
        Assert.That(reader.End, Is.LessThan(2 * Journal.FrameSize));
    }

    [Test]
    public void Changes_and_commits_allocate_nothing()
    {
        using StateFolder state = Start();
        byte[] record = Record(1);
        long next = 0;
        Change();
        long before = GC.GetAllocatedBytesForCurrentThread();
        Change();
        Assert.That(GC.GetAllocatedBytesForCurrentThread() - before, Is.Zero);

        void Change()
        {
            for (int i = 0; i < 10_000; i++, next++)
            {
                state.Put(StateKind.Usage, i, record);
                state.Put(StateKind.Response, next + 2000, record);
                state.Delete(StateKind.Response, next);
                state.Put(StateKind.Report, next, record);
                state.Delete(StateKind.Report, next);
                state.Commit();
            }
        }
    }

    [DllImport("libc", EntryPoint = "dup")]
    private static extern int Duplicate(int descriptor);

    [DllImport("libc", EntryPoint = "dup2")]
    private static extern int Duplicate(int descriptor, int target);

    [DllImport("libc", EntryPoint = "close")]
    private static extern int Close(int descriptor);
}
