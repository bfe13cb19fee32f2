using Microsoft.Extensions.Logging.Abstractions;
using UpfCups.Hosting.Live;
using UpfCups.Hosting.State;

namespace UpfCups.Hosting.Tests;

public class UndeliveredQueueTests : StateFolderFixture
{
    private string Lines => Scratch("undelivered.jsonl");

    [Test]
    public void The_state_keeps_lines_through_restarts_until_the_file_has_them()
    {
        string[] lines = [.. Enumerable.Range(0, 600).Select(number => $"{{\"a\":{number}}}")];
        using (StateFolder state = Start())
        {
            foreach ((int key, string line) in lines.Index())
                state.KeepUndelivered(key, System.Text.Encoding.UTF8.GetBytes($"{line}\n"));
            state.Commit();
        }

        Directory.CreateDirectory(Lines);
        Run();
        Directory.Delete(Lines);
        Run();
        Run();
        Assert.That(File.ReadAllLines(Lines), Is.EqualTo(lines));
    }

    private void Run()
    {
        using StateFolder state = Start();
        using var queue = new UndeliveredQueue(new UndeliveredFile(Lines, NullLogger.Instance), "upf", state, state.Clock);
        queue.Restore();
        queue.Write(waits: false);
        queue.Write(waits: true);
        state.Commit();
    }
}
