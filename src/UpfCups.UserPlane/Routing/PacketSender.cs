namespace UpfCups.UserPlane.Routing;

/// <summary>Sends an IP packet from outside any batch, through the worker's port.</summary>
internal delegate void PacketSender(ReadOnlySpan<byte> packet, int hop, VlanTags tags, long now);
