using UpfCups.UserPlane.State;

namespace UpfCups.Hosting.State;

/// <summary>The kinds of record in a state folder: those of <see cref="StateKind"/>, and then the host's own.</summary>
internal static class Tables
{
    public const int Host = 7, Undelivered = 8, Count = 9;

    /// <summary>As formats 1 and 2 called them in SQLite.</summary>
    public static readonly string[] Names =
        ["node", "associations", "applications", "rules", "usage", "reports", "responses", "host", "undelivered"];

    /// <summary>Its keys are hashes of names. Those of the other tables lie close together.</summary>
    public static bool IsHashed(int table) => (StateKind)table is StateKind.Association or StateKind.Application;
}
