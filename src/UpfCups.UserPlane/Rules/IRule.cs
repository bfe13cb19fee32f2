namespace UpfCups.UserPlane.Rules;

internal interface IRule<TSelf>
    where TSelf : IRule<TSelf>
{
    uint Id { get; }

    /// <summary>Reads a Create IE.</summary>
    static abstract TSelf Create(uint id, RuleReader reader);

    /// <summary>Reads an Update IE. Rules never change in place, so a refused request leaves no trace.</summary>
    TSelf Update(RuleReader reader);
}
