namespace UpfCups.Charging.Policy;

public readonly record struct Units(long Octets, long Seconds, long Events);

/// <summary>Credit for each unit. With <see cref="Decimals"/> decimals at most, all sums of credit are exact.</summary>
public readonly record struct Price(decimal PerOctet, decimal PerSecond = 0, decimal PerEvent = 0)
{
    public const int Decimals = 15;

    /// <summary>Of a balance. With the decimals of a price, it fills the 28 digits of a <see cref="decimal"/>.</summary>
    public const decimal MostCredit = 1e13m;

    public MeasurementMethod Kinds => (PerOctet > 0 ? MeasurementMethod.Volum : 0)
        | (PerSecond > 0 ? MeasurementMethod.Durat : 0) | (PerEvent > 0 ? MeasurementMethod.Event : 0);

    public static Price Max(Price a, Price b) =>
        new(Math.Max(a.PerOctet, b.PerOctet), Math.Max(a.PerSecond, b.PerSecond), Math.Max(a.PerEvent, b.PerEvent));

    public decimal Of(Units units) => (PerOctet * units.Octets) + (PerSecond * units.Seconds) + (PerEvent * units.Events);
}

/// <summary>What a charging key costs, and how credit for it is granted.</summary>
public sealed record Tariff
{
    /// <summary>By default a byte costs one credit, so that a balance can be a volume.</summary>
    public Price Price { get; init; } = new(1);

    /// <summary>Hours with another price. They do not overlap.</summary>
    public IReadOnlyList<(DailyHours Hours, Price Price)> Periods { get; init; } = [];

    public CreditTerms Terms { get; init; } = new();

    /// <summary>The keys of one pool share one grant, on the pool's terms.</summary>
    public CreditPool? Pool { get; init; }

    /// <summary>Silence after which time is no longer charged. Zero is never.</summary>
    public uint InactivityTime { get; init; }

    public Price HighestPrice => Periods.Aggregate(Price, (most, period) => Price.Max(most, period.Price));

    public Price PriceAt(long instant) =>
        Periods.Where(period => period.Hours.Contains(instant)).Select(period => period.Price).FirstOrDefault(Price);

    public long NextSwitch(long now) => Periods.Select(period => period.Hours.NextEdge(now)).DefaultIfEmpty(Nanos.Never).Min();
}

/// <param name="Unit">The credit that one of its weighted octets stands for.</param>
public sealed record CreditPool(string Name, decimal Unit, CreditTerms Terms);

public enum FinalAction
{
    Stop,
    Redirect,
    Restrict,
}

public sealed record CreditTerms
{
    public Units Grant { get; init; } = new(Octets: 10_000_000, Seconds: 600, Events: 100);

    /// <summary>The share of a grant after which the next is asked for.</summary>
    public decimal Threshold { get; init; } = 0.8m;

    /// <summary>In seconds; zero is none.</summary>
    public uint HoldingTime { get; init; }

    public uint ValidityTime { get; init; }

    public FinalAction FinalAction { get; init; }

    public string? RedirectUrl { get; init; }

    /// <summary>What stays open, and free, once credit has run out.</summary>
    public IReadOnlyList<SdfFilter> Allowed { get; init; } = [];
}
