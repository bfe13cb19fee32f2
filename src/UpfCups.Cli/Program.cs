using System.CommandLine;
using System.CommandLine.Parsing;
using UpfCups.Cli.Commands;
using UpfCups.Hosting;
using UpfCups.Ports;

var root = new RootCommand("A user-plane function (SGW-U, PGW-U, TDF-U, UPF) that counts exactly.")
{
    ReplayCommand.Create(),
    AuditCommand.Create(),
    RunCommand.Create(),
    CpCommand.Create(),
    BenchCommand.Create(),
    RecordsCommand.Create(),
};
HelpExamples.AddTo(root);

ParseResult parsed = root.Parse(args, new ParserConfiguration { ResponseFileTokenReplacer = null });
if (parsed.Errors.Count > 0)
{
    string help = "--help";
    for (CommandResult command = parsed.CommandResult; command.Parent is CommandResult parent; command = parent)
        help = $"{command.Command.Name} {help}";
    string fault = parsed.UnmatchedTokens is [string stray, ..]
        ? $"'{stray}' is not understood"
        : parsed.Errors[0].Message.TrimEnd('.');
    return Exit.Fail($"{fault}; see 'upfcups {help}'");
}

// The parser would take the next flag for the value, and so write a file of that name.
foreach (OptionResult option in parsed.CommandResult.Children.OfType<OptionResult>())
{
    if (option.Tokens.FirstOrDefault(token => token.Value.StartsWith("--", StringComparison.Ordinal)) is { } flag)
        return Exit.Fail($"{option.Option.Name} needs a value, and {flag.Value} is not one");
}

try
{
    var invocation = new InvocationConfiguration { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null };
    return await parsed.InvokeAsync(invocation);
}
catch (Exception fault) when (fault is InputException or PortException or IOException or UnauthorizedAccessException)
{
    return Exit.Fail(fault.Message);
}
