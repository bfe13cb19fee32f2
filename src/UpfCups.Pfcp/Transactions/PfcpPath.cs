using System.Net;

namespace UpfCups.Pfcp.Transactions;

/// <summary>The two ends of a PFCP exchange. The local port is always 8805.</summary>
public sealed record PfcpPath(IPAddress Local, IPEndPoint Remote);
