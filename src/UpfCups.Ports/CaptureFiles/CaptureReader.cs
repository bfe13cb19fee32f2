using System.Buffers.Binary;
using System.IO.Compression;
using System.Runtime.CompilerServices;

namespace UpfCups.Ports.CaptureFiles;

/// <summary>Reads pcap and pcapng, gzipped or not, from any stream, in constant memory.</summary>
public sealed class CaptureReader
{
    public const int MaxBlockSize = 16 << 20;
    private const int MaxGzipLayers = 4;
    private const ushort GzipMagic = 0x8B1F;

    private readonly CaptureFormat format;
    private readonly FrameHandler handle;

    /// <summary>Small enough to be still in the cache when its frames are looked at.</summary>
    private byte[] buffer = new byte[1 << 17];
    private long position;

    private CaptureReader(CaptureFormat format, FrameHandler handle) => (this.format, this.handle) = (format, handle);

    /// <param name="progress">Called after each piece of the stream.</param>
    /// <exception cref="CaptureException">The stream is not a capture, or is not whole.</exception>
    public static Task ReadAsync(Stream stream, FrameHandler handle, Action? progress = null) =>
        ReadAsync(stream, handle, progress, layers: 0);

    private static async Task ReadAsync(Stream stream, FrameHandler handle, Action? progress, int layers)
    {
        try
        {
            byte[] start = new byte[4];
            int length = await stream.ReadAtLeastAsync(start, start.Length, throwOnEndOfStream: false);
            uint magic = length < start.Length ? 0 : BinaryPrimitives.ReadUInt32LittleEndian(start);
            if ((ushort)magic == GzipMagic)
            {
                await InflateAsync(start, stream, handle, progress, layers + 1);
                return;
            }

            CaptureFormat? format = magic == PcapngFormat.SectionHeader ? new PcapngFormat() : PcapFormat.Recognise(magic);
            if (format is null)
                throw new CaptureException(CaptureFault.Foreign, $"{(length == 0 ? "empty, " : "")}not a pcap or pcapng capture");
            new CaptureReader(format, handle).ReadBlocks(start, stream, progress);
        }
        catch (InvalidDataException)
        {
            throw new CaptureException(CaptureFault.Damaged, "its gzip data is damaged");
        }
    }

    private static async Task InflateAsync(byte[] start, Stream rest, FrameHandler handle, Action? progress, int layers)
    {
        if (layers > MaxGzipLayers)
            throw new CaptureException(CaptureFault.Foreign, $"gzipped more than {MaxGzipLayers} times over");
        await using var inflated = new GZipStream(new ResumedStream(start, rest), CompressionMode.Decompress);
        await ReadAsync(inflated, handle, progress, layers);
    }

    /// <summary>Reads synchronously: handing each read to another thread would cost more than the read.</summary>
    private void ReadBlocks(byte[] start, Stream rest, Action? progress)
    {
        start.CopyTo(buffer, 0);
        int held = start.Length;
        for (int read; (read = rest.Read(buffer.AsSpan(held))) > 0; progress?.Invoke())
        {
            held += read;
            int used = ReadWholeBlocks(buffer.AsSpan(0, held));
            if (used > 0)
                buffer.AsSpan(used, held -= used).CopyTo(buffer);
            else if (held == buffer.Length)
                Array.Resize(ref buffer, 2 * held);
        }

        if (held > 0)
            throw new CaptureException(CaptureFault.Truncated, $"truncated in the record that starts at byte {position}");
    }

    /// <summary>Gives the number of octets that it used.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int ReadWholeBlocks(ReadOnlySpan<byte> bytes)
    {
        long first = position;
        try
        {
            for (int prefix = format.PrefixSize; bytes.Length >= prefix;)
            {
                long size = format.BlockSize(bytes);
                if (size > MaxBlockSize)
                    throw TooLarge(size);
                if (size > bytes.Length)
                    break;
                format.Read(bytes[..(int)size], handle);
                bytes = bytes[(int)size..];
                position += size;
            }

            return (int)(position - first);
        }
        catch (InvalidDataException fault)
        {
            throw Damaged(fault);
        }
    }

    private static InvalidDataException TooLarge(long size) =>
        new($"a record claims {size} bytes, over the limit of {MaxBlockSize}");

    private CaptureException Damaged(InvalidDataException fault) =>
        new(CaptureFault.Damaged, $"damaged at byte {position}: {fault.Message}");
}
