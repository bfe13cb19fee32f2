using System.Threading.Channels;
using UpfCups.Hosting.Output;
using UpfCups.UserPlane.Inspection;

namespace UpfCups.Hosting.Http;

/// <summary>Follows one UE at a time, for so many packets and seconds.</summary>
internal sealed class LiveTrace : IPacketTrace
{
    private volatile Request? current;

    public bool IsOn => current is { Left: > 0 };

    /// <summary>Null if another trace is under way.</summary>
    public async Task<List<PacketStory>?> FollowAsync(NetAddress ue, int packets, TimeSpan longest, CancellationToken cancel)
    {
        var request = new Request(ue, Channel.CreateBounded<PacketStory>(packets)) { Left = packets };
        if (Interlocked.CompareExchange(ref current, request, null) is not null)
            return null;
        using var end = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        end.CancelAfter(longest);
        List<PacketStory> stories = [];
        try
        {
            while (stories.Count < packets)
                stories.Add(await request.Stories.Reader.ReadAsync(end.Token));
        }
        catch (OperationCanceledException)
        {
            // The time is up, and what has come is the answer.
        }
        finally
        {
            current = null;
        }

        return stories;
    }

    public bool Wants(in NetAddress source, in NetAddress destination) => current is { } request
        && (Stories.IsOf(request.Ue, source) || Stories.IsOf(request.Ue, destination))
        && Interlocked.Decrement(ref request.Left) >= 0;

    public void Tell(PacketStory story) => current?.Stories.Writer.TryWrite(story);

    private sealed record Request(NetAddress Ue, Channel<PacketStory> Stories)
    {
        public int Left;
    }
}
