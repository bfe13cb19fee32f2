namespace UpfCups.Pfcp.Elements;

/// <summary>The values of Source Interface and Destination Interface (clauses 8.2.2 and 8.2.24) that both share.</summary>
public enum PfcpInterface : byte
{
    Access,
    Core,
    SgiLan,
    CpFunction,
}
