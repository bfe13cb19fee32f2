using System.Net;
using UpfCups.Charging.Records;
using UpfCups.Charging.Sessions;

namespace UpfCups.Charging;

/// <summary>Everything that a CP function puts out. No method may call back into it.</summary>
public interface IChargingOutput
{
    void SendPfcp(PfcpMessage message, IPEndPoint peer, long now);

    void Established(ChargingSession session);

    /// <summary>Comes before the acknowledgement of the report that closed it.</summary>
    void Closed(Container record);

    void Notify(Notice notice);

    /// <summary>News of the association.</summary>
    void Log(string message);
}
