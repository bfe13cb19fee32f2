namespace UpfCups.PfcpLoad;

/// <summary>The loads, and what is printed of them.</summary>
internal sealed class Scenarios(LoadOptions options, Server server, Client client)
{
    private const long Minute = 60 * Nanos.Second;

    /// <summary>A prime above the most sessions. Its multiples visit each session once, in a scattered order.</summary>
    private const long Stride = 2_654_435_761;

    private int Sessions => options.Sessions;

    public void Run()
    {
        Ask(Procedure.AssociationSetup);
        Action scenario = options.Scenario switch { "rate" => Rate, "jobs" => Jobs, "restart" => Restart, _ => Soak };
        scenario();
        Console.WriteLine($"retransmissions: {client.OwnRetransmissions} by the CP, {client.ServerRetransmissions} by the UP");
    }

    private static string Milliseconds(long time) => $"{(double)time / Nanos.Millisecond:F1} ms";

    private int Scattered(long number) => (int)(number % Sessions * Stride % Sessions);

    private void Rate()
    {
        Establish();
        Modify();
    }

    private void Restart()
    {
        Rate();
        server.Kill();
        server.AwaitDeviceGone();
        Console.WriteLine($"killed, with {server.FolderOctets >> 20} MiB in the folder");
        Console.WriteLine($"ready after {server.Start().TotalSeconds:F2} s, with {server.ResidentOctets >> 20} MiB resident");
        Flood("sessions found again", Math.Min(Sessions, 10_000), Nanos.Never, n => client.Begin(Procedure.Grant, Scattered(n)));
    }

    private void Jobs()
    {
        Ask(Procedure.PfdCreation);
        Establish();
        Watch("no job", Procedure.Heartbeat);
        Watch("PFD deletion", Procedure.PfdDeletion);
        Watch("set deletion", Procedure.SetDeletion);
        Ask(Procedure.PfdCreation);
        Establish();
        client.Requests.Started += 100;
        Watch("CP restart", Procedure.AssociationSetup);
    }

    /// <summary>The sessions begin evenly over the first period, so their reports and idle cycles come evenly too.</summary>
    private void Soak()
    {
        const long Interval = 10 * Nanos.Second;
        long period = options.Period * Nanos.Second;
        long began = Client.Now, end = began + period + (options.Seconds * Nanos.Second), established = 0, modified = 0;
        (long At, long Answers, long Reports, TimeSpan Busy) last = (began, client.Answers, 0, server.ProcessorTime);
        Console.WriteLine("second  answers/s  reports/s  longest wait  CPU %  RSS MiB  folder MiB  repeats by CP  by UP");
        for (long now = began; now < end; now = Client.Now)
        {
            double periods = (double)(now - began) / period;
            while (established < Math.Min(1, periods) * Sessions && client.HasRoom)
                client.Begin(Procedure.Establishment, (int)established++);

            // Each session goes idle, and becomes active half a period later.
            for (; modified < (periods - 1) * 2 * Sessions && client.HasRoom; modified++)
            {
                int session = Scattered((modified / 2) + (modified % 2 * (Sessions / 2)));
                if (client.Requests.Seids[session] != 0)
                    client.Begin(modified % 2 == 0 ? Procedure.Idle : Procedure.Active, session);
            }

            client.Turn();
            if (now - last.At < Interval)
                continue;
            (double seconds, TimeSpan busy) = ((double)(now - last.At) / Nanos.Second, server.ProcessorTime);
            Console.WriteLine($"{(now - began) / Nanos.Second,6}{(client.Answers - last.Answers) / seconds,11:F0}"
                + $"{(client.Reports - last.Reports) / seconds,11:F0}{Milliseconds(client.LongestWait),14}"
                + $"{100 * (busy - last.Busy).TotalSeconds / seconds,7:F0}{server.ResidentOctets >> 20,9}"
                + $"{server.FolderOctets >> 20,12}{client.OwnRetransmissions,15}{client.ServerRetransmissions,7}");
            (last, client.LongestWait) = ((now, client.Answers, client.Reports, busy), 0);
        }
    }

    private void Establish() =>
        Flood("establishments", Sessions, Nanos.Never, n => client.Begin(Procedure.Establishment, (int)n));

    /// <summary>The kinds take turns. Each session goes idle, becomes active and gets a grant, one in each round.</summary>
    private void Modify() => Flood("modifications", long.MaxValue, Client.Now + (options.Seconds * Nanos.Second),
        n => client.Begin(Procedure.Idle + (byte)(((n / Sessions) + (n % Sessions)) % 3), Scattered(n)));

    private void Ask(Procedure procedure) => Flood(null, 1, Nanos.Never, _ => client.Begin(procedure));

    /// <summary>Keeps the window full, and prints the answers of each second.</summary>
    private void Flood(string? name, long count, long end, Action<long> begin)
    {
        (long began, long first, TimeSpan busy) = (Client.Now, client.Answers, server.ProcessorTime);
        (long sent, long counted, long due) = (0, first, began + Nanos.Second);
        List<long> perSecond = [];
        client.LongestWait = 0;
        for (long now = began; (sent < count && now < end) || client.Outstanding > 0;)
        {
            while (sent < count && now < end && client.Outstanding < options.Window && client.HasRoom)
                begin(sent++);
            client.Turn();
            for (now = Client.Now; now >= due; due += Nanos.Second)
            {
                perSecond.Add(client.Answers - counted);
                counted = client.Answers;
                server.CheckRunning();
            }
        }

        if (name is null)
            return;
        double seconds = (double)(Client.Now - began) / Nanos.Second;
        Console.WriteLine($"{name}: {sent} in {seconds:F2} s, {sent / seconds:F0} a second; "
            + $"{(server.ProcessorTime - busy).TotalMicroseconds / sent:F1} µs of CPU each; "
            + $"longest wait {Milliseconds(client.LongestWait)}; {server.ResidentOctets >> 20} MiB resident");
        if (perSecond.Count > 0)
            Console.WriteLine($"  in each second: {string.Join(' ', perSecond)}");
    }

    /// <summary>Starts a job, and sends a heartbeat every 5 ms until all are answered and the server has come to rest.</summary>
    private void Watch(string name, Procedure job)
    {
        const long HeartbeatInterval = 5 * Nanos.Millisecond, Look = 500 * Nanos.Millisecond;
        (long began, long reports, TimeSpan busy) = (Client.Now, client.Reports, server.ProcessorTime);
        (long heartbeatDue, long lookDue) = (began, began + Look);
        client.LongestHeartbeatWait = 0;
        client.Begin(job);
        bool isAtRest = false;
        for (long now = began; !isAtRest || client.Outstanding > 0; now = Client.Now)
        {
            if (now > began + (5 * Minute))
                throw new IOException($"the server is still busy five minutes after the {name}");
            if (!isAtRest && now >= heartbeatDue && client.HasRoom)
            {
                client.Begin(Procedure.Heartbeat);
                heartbeatDue = now + HeartbeatInterval;
            }

            client.Turn();
            if (now < lookDue)
                continue;
            TimeSpan total = server.ProcessorTime;
            (isAtRest, busy, lookDue) = ((total - busy).TotalNanoseconds < Look / 10, total, now + Look);
        }

        Console.WriteLine($"{name}: the longest heartbeat took {Milliseconds(client.LongestHeartbeatWait)}; at rest within "
            + $"{(double)(Client.Now - began) / Nanos.Second:F1} s; {client.Reports - reports} reports; "
            + $"{server.ResidentOctets >> 20} MiB resident; {server.FolderOctets >> 20} MiB in the folder");
    }
}
