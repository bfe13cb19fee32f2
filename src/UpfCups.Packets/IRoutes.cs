namespace UpfCups.Packets;

/// <summary>The engine asks this before it counts a packet, so that one that cannot leave is not charged.</summary>
public interface IRoutes
{
    const int NoRoute = -1;
    const int TooBig = -2;

    /// <summary>A hop that means something to the port alone, or <see cref="NoRoute"/> or <see cref="TooBig"/>.</summary>
    /// <param name="destination">Of the outermost header.</param>
    /// <param name="length">Of the IP packet as it will leave.</param>
    /// <param name="tunnelled">The outermost header is ours: it may be fragmented, and may go to this host.</param>
    int Resolve(in NetAddress destination, int length, bool tunnelled);
}
