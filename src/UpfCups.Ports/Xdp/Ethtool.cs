using System.Runtime.InteropServices;
using System.Text;
using UpfCups.Ports.Linux;
using UpfCups.Ports.Routing;

namespace UpfCups.Ports.Xdp;

/// <summary>The state of an offload that 'ethtool -k' lists.</summary>
internal enum Feature { Off, On, FixedOn }

/// <summary>What only an interface's driver knows. It stays with the network namespace in which it was made.</summary>
internal sealed unsafe class Ethtool(Resources resources)
{
    private const int NameSize = 32, FeatureSet = 4;

    private readonly Descriptor socket = resources.Add(Descriptor.Socket(Libc.AfInet, Libc.SockDgram, 0, "open a socket"));
    private string[] featureNames = [];

    private int FeatureBlocks => (featureNames.Length + 31) / 32;

    /// <summary>The queues in use. If the driver does not answer: all receive queues, and one transmit queue.</summary>
    public (int Receive, int Transmit) CountQueues(Link link)
    {
        const int GetChannels = 0x3C, ReceiveOnly = 5, TransmitOnly = 6, Combined = 8;
        return Ask(link, [GetChannels], 9) is { } channels
            ? (Math.Max(1, channels[ReceiveOnly] + channels[Combined]), Math.Max(1, channels[TransmitOnly] + channels[Combined]))
            : (Math.Max(1, link.ReceiveQueues), 1);
    }

    /// <summary>For a message, such as "the igb driver".</summary>
    public string Driver(Link link)
    {
        const int GetDriver = 3, Words = 49;
        string name = link.Kind.Length > 0 ? link.Kind : Ask(link, [GetDriver], Words) is { } info ? Name(info.AsSpan(1)) : "";
        return name.Length > 0 ? $"the {name} driver" : "the driver";
    }

    /// <param name="name">The kernel's name for it, such as "rx-gro".</param>
    public Feature Get(Link link, string name)
    {
        // struct ethtool_gfeatures: a block of four words for each 32 features.
        const int GetFeatures = 0x3A, Changeable = 0, Active = 2;
        int bit = FindFeature(link, name), block = 2 + (4 * (bit / 32));
        if (bit < 0 || Ask(link, [GetFeatures, FeatureBlocks], 2 + (4 * FeatureBlocks)) is not { } words)
            return Feature.Off;
        bool Has(int word) => (words[block + word] & (1 << (bit % 32))) != 0;
        return !Has(Active) ? Feature.Off : Has(Changeable) ? Feature.On : Feature.FixedOn;
    }

    /// <summary>A driver may ignore the wish, so ask again afterwards.</summary>
    public void Set(Link link, string name, bool on)
    {
        // struct ethtool_sfeatures: a mask and its values for each 32 features.
        const int SetFeatures = 0x3B;
        int bit = FindFeature(link, name), block = 2 + (2 * (bit / 32));
        if (bit < 0)
            return;
        int[] words = [SetFeatures, FeatureBlocks, .. new int[2 * FeatureBlocks]];
        (words[block], words[block + 1]) = (1 << (bit % 32), on ? 1 << (bit % 32) : 0);
        Ask(link, words, words.Length);
    }

    private static string Name(ReadOnlySpan<int> words) =>
        Encoding.ASCII.GetString(MemoryMarshal.AsBytes(words)[..NameSize]).Split('\0')[0];

    /// <summary>The features' numbers change between kernels, and their names do not.</summary>
    private int FindFeature(Link link, string name)
    {
        const int CountStrings = 0x37, GetStrings = 0x1B, NameWords = NameSize / sizeof(int);
        if (featureNames.Length == 0 && Ask(link, [CountStrings, 0, 1 << FeatureSet], 5) is [.., int count]
            && Ask(link, [GetStrings, FeatureSet, count], 3 + (count * NameWords)) is { } strings)
        {
            featureNames = [.. strings.Skip(3).Chunk(NameWords).Select(words => Name(words))];
        }

        return Array.IndexOf(featureNames, name);
    }

    /// <summary>The question's first word is the command. The answer has so many words, and is null on a refusal.</summary>
    private int[]? Ask(Link link, ReadOnlySpan<int> question, int size)
    {
        const int Request = 0x8946;
        int[] words = new int[size];
        question.CopyTo(words);
        Span<byte> request = stackalloc byte[40];
        Encoding.UTF8.GetBytes(link.Name, request);
        fixed (int* start = words)
        {
            BitConverter.TryWriteBytes(request[16..], (long)start);
            return Libc.Ioctl(socket.Number, Request, request) >= 0 ? words : null;
        }
    }
}
