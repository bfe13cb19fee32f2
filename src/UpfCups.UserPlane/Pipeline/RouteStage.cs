using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Finds each packet's way out before it is counted, so that what cannot leave is not charged.</summary>
internal sealed class RouteStage(FarExecutor executor)
{
    private readonly Router router = executor.Router;
    private readonly MarkWriter marks = executor.Marks;

    [MethodImpl(MethodImplOptions.NoInlining)]
    public void Run(in Batch batch)
    {
        bool hasUnusual = false;
        for (Cursor at = new(batch); at.Left > 0; at.Next())
        {
            ref PacketContext context = ref at.Context;
            (context.IsOpen, context.IsUnusual) = (false, false);
            if (context.Pdr == 0 || context.Record.Forwarding.Verdict != Verdict.Forwarded)
                continue;
            ref PdrRecord pdr = ref context.Record;
            if (!pdr.Forwarding.IsUsualFor(at.User))
            {
                hasUnusual = context.IsUnusual = true;
                continue;
            }

            int hop = at.Packet.Hop = router.Route(pdr.Forwarding, Entry.At<Tunnel>(ref context.Entry.Record, pdr.Exit), at.User);
            context.IsOpen = hop >= 0;
        }

        if (hasUnusual)
            RouteUnusual(batch);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void RouteUnusual(in Batch batch)
    {
        Span<byte> memory = batch.Memory;
        for (Cursor at = new(batch); at.Left > 0; at.Next())
        {
            ref PacketContext context = ref at.Context;
            if (!context.IsUnusual)
                continue;
            ref PdrRecord pdr = ref context.Record;
            int hop = at.Packet.Hop = pdr.Forwarding.Encapsulation == Encapsulation.Framed && at.User.Extras == PacketExtras.None
                ? marks.Route(pdr.Forwarding, Entry.At<Framing>(ref context.Entry.Record, pdr.Exit), at.User, released: false,
                    out context.FramedEgress)
                : RouteAnyWay(memory, at.Packet, at.User, ref context);
            context.IsOpen = hop >= 0 && context.FramedEgress.Cut == 0;
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private int RouteAnyWay(ReadOnlySpan<byte> memory, in Packet packet, in UserPacket user, ref PacketContext context) =>
        executor.Route(FarAction.Of(ref context.Entry.Record, context.Record), user, user.OuterHeaders(memory, packet),
            released: false, out context.FramedEgress);
}
