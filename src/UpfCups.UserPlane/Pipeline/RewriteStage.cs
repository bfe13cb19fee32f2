using System.Runtime.CompilerServices;
using UpfCups.UserPlane.Compiling;
using UpfCups.UserPlane.Detection;
using UpfCups.UserPlane.Routing;
using UpfCups.UserPlane.Tables;

namespace UpfCups.UserPlane.Pipeline;

/// <summary>Turns counted packets into what leaves, in place: the TTL, the marks and the outer headers.</summary>
internal sealed class RewriteStage(FarExecutor executor)
{
    private readonly Router router = executor.Router;
    private readonly MarkWriter marks = executor.Marks;

    [MethodImpl(MethodImplOptions.NoInlining)]
    public void Run(in Batch batch)
    {
        Span<byte> memory = batch.Memory;
        if (router.Checks.LowersTtl)
            LowerTtls(batch);
        bool hasUnusual = false;
        for (Cursor at = new(batch); at.Left > 0; at.Next())
        {
            if (at.Context.IsUnusual)
            {
                hasUnusual = true;
                continue;
            }

            ref PdrRecord pdr = ref at.Context.Record;
            pdr.Forwarding.Rewrite(memory, ref at.Packet, Entry.At<Tunnel>(ref at.Context.Entry.Record, pdr.Exit),
                at.User, ref executor.Identification);
        }

        if (hasUnusual)
            RewriteUnusual(batch);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static void LowerTtls(in Batch batch)
    {
        Span<byte> memory = batch.Memory;
        for (Cursor at = new(batch); at.Left > 0; at.Next())
            RouterChecks.LowerTtl(memory, at.Packet, at.User, at.Context.Record.Forwarding);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void RewriteUnusual(in Batch batch)
    {
        Span<byte> memory = batch.Memory;
        for (Cursor at = new(batch); at.Left > 0; at.Next())
        {
            if (!at.Context.IsUnusual)
                continue;
            ref PdrRecord pdr = ref at.Context.Record;
            if (pdr.Forwarding.Encapsulation != Encapsulation.Framed)
            {
                RewriteAnyWay(memory, ref at.Packet, at.User, at.Context);
                continue;
            }

            marks.Rewrite(memory, ref at.Packet, pdr.Forwarding, Entry.At<Framing>(ref at.Context.Entry.Record, pdr.Exit),
                at.User, at.Context.FramedEgress);
        }
    }

    /// <summary>Only fragmenting needs the time, and a packet to fragment takes the slow path.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private void RewriteAnyWay(Span<byte> memory, ref Packet packet, in UserPacket user, in PacketContext context) =>
        executor.Rewrite(
            memory, ref packet, FarAction.Of(ref context.Entry.Record, context.Record), user, context.FramedEgress, now: 0);
}
