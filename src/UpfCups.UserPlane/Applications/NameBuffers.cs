using UpfCups.Packets.Applications;

namespace UpfCups.UserPlane.Applications;

/// <summary>Buffers for flows whose name spans several packets. When all are in use, they are taken over in turn.</summary>
internal sealed class NameBuffers
{
    public const int Count = 1024;

    private readonly (ulong Owner, StreamStart? Stream)[] buffers = new (ulong, StreamStart?)[Count];
    private readonly Stack<ushort> free = new(Enumerable.Range(0, Count).Reverse().Select(index => (ushort)index));
    private int turn;

    /// <summary>The flow's buffer, which is an empty one if it had none or has lost it.</summary>
    public StreamStart Of(ulong tag, ref FlowDetail detail)
    {
        if (buffers[detail.Assembly].Owner != tag)
        {
            detail.Assembly = free.TryPop(out ushort index) ? index : (ushort)(turn = (turn + 1) % Count);
            buffers[detail.Assembly].Owner = tag;
            (buffers[detail.Assembly].Stream ??= new StreamStart()).Clear();
        }

        return buffers[detail.Assembly].Stream!;
    }

    public void Release(ulong tag, in FlowDetail detail)
    {
        if (buffers[detail.Assembly].Owner != tag)
            return;
        buffers[detail.Assembly].Owner = 0;
        free.Push(detail.Assembly);
    }
}
