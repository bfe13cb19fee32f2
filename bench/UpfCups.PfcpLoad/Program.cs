using System.Runtime.InteropServices;
using UpfCups.PfcpLoad;
using UpfCups.Ports;
using UpfCups.Ports.Lab;

try
{
    var options = LoadOptions.Parse(args);
    using var network = new NetworkNamespace();
    network.Ip("link set lo up");
    using var server = new Server(options, network);

    // The generator then sees that its server has gone, and cleans up.
    using PosixSignalRegistration interrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Stop),
        terminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Stop);
    server.Start();
    network.Run(() =>
    {
        using var client = new Client(new Requests(options));
        new Scenarios(options, server, client).Run();
    }, options.Cores < Environment.ProcessorCount ? NetworkNamespace.AllowedCores[^1] : null);
    return 0;

    void Stop(PosixSignalContext signal)
    {
        signal.Cancel = true;
        server.Kill();
    }
}
catch (FormatException fault)
{
    Console.Error.WriteLine($"{fault.Message}\n{LoadOptions.Usage}");
    return 2;
}
catch (Exception fault) when (fault is IOException or PortException)
{
    Console.Error.WriteLine(fault.Message);
    return 1;
}
