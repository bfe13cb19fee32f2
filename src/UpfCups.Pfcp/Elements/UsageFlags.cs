namespace UpfCups.Pfcp.Elements;

// In each enum, bit 0 is bit 1 of octet 5, and bit 8 is bit 1 of octet 6.

/// <summary>Clause 8.2.19.</summary>
[Flags]
public enum ReportingTriggers
{
    None = 0,
    Perio = 1 << 0,
    Volth = 1 << 1,
    Timth = 1 << 2,
    Quhti = 1 << 3,
    Start = 1 << 4,
    Stopt = 1 << 5,
    Droth = 1 << 6,
    Liusa = 1 << 7,
    Volqu = 1 << 8,
    Timqu = 1 << 9,
    Envcl = 1 << 10,
    Macar = 1 << 11,
    Eveth = 1 << 12,
    Evequ = 1 << 13,
    Ipmjl = 1 << 14,
    Quvti = 1 << 15,
    Reemr = 1 << 16,
    Upint = 1 << 17,
}

/// <summary>Clause 8.2.41. Its bits are not those of <see cref="ReportingTriggers"/>.</summary>
[Flags]
public enum UsageReportTrigger
{
    None = 0,
    Perio = 1 << 0,
    Volth = 1 << 1,
    Timth = 1 << 2,
    Quhti = 1 << 3,
    Start = 1 << 4,
    Stopt = 1 << 5,
    Droth = 1 << 6,
    Immer = 1 << 7,
    Volqu = 1 << 8,
    Timqu = 1 << 9,
    Liusa = 1 << 10,
    Termr = 1 << 11,
    Monit = 1 << 12,
    Envcl = 1 << 13,
    Macar = 1 << 14,
    Eveth = 1 << 15,
    Evequ = 1 << 16,
    Tebur = 1 << 17,
    Ipmjl = 1 << 18,
    Quvti = 1 << 19,
    Emrre = 1 << 20,
    Upint = 1 << 21,
}

/// <summary>Clause 8.2.40.</summary>
[Flags]
public enum MeasurementMethod
{
    None = 0,
    Durat = 1 << 0,
    Volum = 1 << 1,
    Event = 1 << 2,
}

/// <summary>Clause 8.2.68.</summary>
[Flags]
public enum MeasurementInformation
{
    None = 0,
    Mbqe = 1 << 0,
    Inam = 1 << 1,
    Radi = 1 << 2,
    Istm = 1 << 3,
    Mnop = 1 << 4,
    Sspoc = 1 << 5,
    Aspoc = 1 << 6,
    Ciam = 1 << 7,
}

/// <summary>Clause 8.2.59.</summary>
[Flags]
public enum UsageInformation
{
    None = 0,
    Bef = 1 << 0,
    Aft = 1 << 1,
    Uae = 1 << 2,
    Ube = 1 << 3,
}

/// <summary>Clause 8.2.21.</summary>
[Flags]
public enum ReportType
{
    None = 0,
    Dldr = 1 << 0,
    Usar = 1 << 1,
    Erir = 1 << 2,
    Upir = 1 << 3,
    Tmir = 1 << 4,
    Sesr = 1 << 5,
    Uisr = 1 << 6,
}
