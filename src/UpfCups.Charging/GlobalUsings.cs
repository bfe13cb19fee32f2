global using UpfCups.Packets;
global using UpfCups.Pfcp;
global using UpfCups.Pfcp.Elements;
