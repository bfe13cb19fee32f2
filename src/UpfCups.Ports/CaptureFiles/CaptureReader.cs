using System.Buffers;
using System.Buffers.Binary;
using System.IO.Compression;
using System.IO.Pipelines;

namespace UpfCups.Ports.CaptureFiles;

/// <summary>Reads pcap and pcapng, gzipped or not, from any stream, in constant memory.</summary>
public sealed class CaptureReader
{
    public const int MaxBlockSize = 16 << 20;
    private const ushort GzipMagic = 0x8B1F;

    private readonly CaptureFormat format;
    private readonly FrameHandler handle;
    private byte[] joined = [];
    private long position;

    private CaptureReader(CaptureFormat format, FrameHandler handle) => (this.format, this.handle) = (format, handle);

    /// <param name="progress">Called after each piece of the stream.</param>
    /// <exception cref="CaptureException">The stream is not a capture, or is not whole.</exception>
    public static async Task ReadAsync(Stream stream, FrameHandler handle, Action? progress = null)
    {
        var pipe = PipeReader.Create(stream, new StreamPipeReaderOptions(bufferSize: 1 << 18, leaveOpen: true));
        try
        {
            uint magic = await PeekMagicAsync(pipe);
            if ((ushort)magic == GzipMagic)
            {
                await using var inflated = new GZipStream(pipe.AsStream(leaveOpen: true), CompressionMode.Decompress);
                await ReadAsync(inflated, handle, progress);
                return;
            }

            CaptureFormat? format = magic == PcapngFormat.SectionHeader ? new PcapngFormat() : PcapFormat.Recognise(magic);
            if (format is null)
                throw new CaptureException(CaptureFault.Foreign, "not a pcap or pcapng capture");
            await new CaptureReader(format, handle).ReadBlocksAsync(pipe, progress);
        }
        catch (InvalidDataException)
        {
            throw new CaptureException(CaptureFault.Damaged, "its gzip data is damaged");
        }
        finally
        {
            await pipe.CompleteAsync();
        }
    }

    private static async Task<uint> PeekMagicAsync(PipeReader pipe)
    {
        ReadOnlySequence<byte> start = (await pipe.ReadAtLeastAsync(4)).Buffer;
        if (start.IsEmpty)
            throw new CaptureException(CaptureFault.Foreign, "empty, not a pcap or pcapng capture");
        uint magic = start.Length < 4 ? 0 : BinaryPrimitives.ReadUInt32LittleEndian(start.Slice(0, 4).ToArray());
        pipe.AdvanceTo(start.Start);
        return magic;
    }

    private async Task ReadBlocksAsync(PipeReader pipe, Action? progress)
    {
        ReadResult result;
        long left;
        do
        {
            result = await pipe.ReadAsync();
            ReadOnlySequence<byte> rest = ReadWholeBlocks(result.Buffer);
            left = rest.Length;
            pipe.AdvanceTo(rest.Start, rest.End);
            progress?.Invoke();
        }
        while (!result.IsCompleted);

        if (left > 0)
            throw new CaptureException(CaptureFault.Truncated, $"truncated in the record that starts at byte {position}");
    }

    private ReadOnlySequence<byte> ReadWholeBlocks(ReadOnlySequence<byte> buffer)
    {
        try
        {
            while (buffer.Length >= format.PrefixSize)
            {
                long size = format.BlockSize(Contiguous(buffer, format.PrefixSize));
                if (size > MaxBlockSize)
                    throw new InvalidDataException($"a record claims {size} bytes, over the limit of {MaxBlockSize}");
                if (size > buffer.Length)
                    break;
                format.Read(Contiguous(buffer, (int)size), handle);
                buffer = buffer.Slice(size);
                position += size;
            }

            return buffer;
        }
        catch (InvalidDataException fault)
        {
            throw new CaptureException(CaptureFault.Damaged, $"damaged at byte {position}: {fault.Message}");
        }
    }

    private ReadOnlySpan<byte> Contiguous(in ReadOnlySequence<byte> buffer, int size)
    {
        if (buffer.FirstSpan.Length >= size)
            return buffer.FirstSpan[..size];
        if (joined.Length < size)
            joined = new byte[size];
        buffer.Slice(0, size).CopyTo(joined);
        return joined.AsSpan(0, size);
    }
}
