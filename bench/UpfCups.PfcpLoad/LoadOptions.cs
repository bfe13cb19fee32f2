using System.Globalization;

namespace UpfCups.PfcpLoad;

internal sealed record LoadOptions(string Scenario, string Program)
{
    public const string Usage = """
        usage: UpfCups.PfcpLoad rate|jobs|restart|soak PATH-OF-UPFCUPS [options]      (as root)
          rate      establishments and then modifications, second by second
          jobs      heartbeat latency during a PFD deletion, a set deletion and a CP function's restart
          restart   the time from a start to its ready line, after modifications and kill -9
          soak      an idle cycle and a periodic report for each session in each period
          --sessions N   100000, up to 4000000
          --seconds N    10: how long modifications go on; for soak, after one period of establishments
          --period N     60: the seconds of soak's period
          --cores N      1: the server's. With fewer than the host has, the generator takes the last
          --window N     128: the most requests that wait for an answer; soak does not wait
          --state DIR    /var/tmp: where a state folder is made, and removed at the end; 'none' for no state
        """;

    public int Sessions { get; private init; } = 100_000;

    public int Seconds { get; private init; } = 10;

    public int Period { get; private init; } = 60;

    public int Cores { get; private init; } = 1;

    public int Window { get; private init; } = 128;

    public string? StateParent { get; private init; } = "/var/tmp";

    /// <exception cref="FormatException">They are not what <see cref="Usage"/> says.</exception>
    public static LoadOptions Parse(string[] args)
    {
        if (args is not ["rate" or "jobs" or "restart" or "soak", _, ..] || args.Length % 2 != 0)
            throw new FormatException("give a scenario and a program, and a value for each option");
        if (!File.Exists(args[1]))
            throw new FormatException($"there is no program {args[1]}");
        return args[2..].Chunk(2).Aggregate(new LoadOptions(args[0], Path.GetFullPath(args[1])), (options, pair) => pair[0] switch
        {
            "--sessions" => options with { Sessions = Number(pair, 4_000_000) },
            "--seconds" => options with { Seconds = Number(pair, 86_400) },
            "--period" => options with { Period = Number(pair, 3600) },
            "--cores" => options with { Cores = Number(pair, Environment.ProcessorCount) },
            "--window" => options with { Window = Number(pair, 16_384) },
            "--state" => options with { StateParent = pair[1] == "none" ? null : pair[1] },
            _ => throw new FormatException($"there is no option {pair[0]}"),
        });
    }

    private static int Number(string[] pair, int most) =>
        int.TryParse(pair[1], CultureInfo.InvariantCulture, out int value) && value >= 1 && value <= most
            ? value
            : throw new FormatException($"{pair[0]} needs a number from 1 to {most}");
}
