namespace UpfCups.Ports;

public enum Severity
{
    /// <summary>The port works badly.</summary>
    Warning,

    /// <summary>The host or the user lacks something that the settings need. The settings may be for another host.</summary>
    Missing,

    /// <summary>The port cannot work with what the host has.</summary>
    Fatal,
}

/// <summary>What is wrong with this host for a port. It is found without changing anything.</summary>
/// <param name="Text">One line, with the remedy.</param>
public sealed record HostFinding(Severity Severity, string Text);
