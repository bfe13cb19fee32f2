namespace UpfCups.UserPlane.Peers;

/// <summary>
/// Lets sessions with equal bindings use one object, as a CP function has few connection sets and groups. That saves memory, and
/// a bulk job judges them together.
/// </summary>
internal sealed class SharedBindings : IEqualityComparer<Binding>
{
    private const int Capacity = 4096;

    private readonly HashSet<Binding> known;

    public SharedBindings() => known = new(this);

    public Binding Share(Binding binding)
    {
        if (ReferenceEquals(binding, Binding.None))
            return binding;
        if (known.TryGetValue(binding, out Binding? equal))
            return equal;
        if (known.Count == Capacity)
            known.Clear();
        known.Add(binding);
        return binding;
    }

    /// <summary>A record compares its arrays by reference, so those are compared here.</summary>
    public bool Equals(Binding? x, Binding? y) =>
        x!.ConnectionSets.SequenceEqual(y!.ConnectionSets) && x.Alternatives.SequenceEqual(y.Alternatives)
        && x with { ConnectionSets = y.ConnectionSets, Alternatives = y.Alternatives } == y;

    public int GetHashCode(Binding binding) => HashCode.Combine(binding.GroupId, binding.CpAddress,
        binding.ConnectionSets.Aggregate(0, HashCode.Combine), binding.Alternatives.Aggregate(0, HashCode.Combine));
}
