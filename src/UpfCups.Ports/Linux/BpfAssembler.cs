namespace UpfCups.Ports.Linux;

/// <summary>R0 holds a result, and R1 to R5 the arguments of a call.</summary>
internal enum Register { R0, R1, R2, R3, R4, R5, R6, Stack = 10 }

internal enum Width { Word = 0x00, Half = 0x08, Byte = 0x10, Double = 0x18 }

/// <summary>Comparisons are unsigned.</summary>
internal enum Condition { Equal = 0x10, Above = 0x20, AnyBitOf = 0x40, NotEqual = 0x50 }

internal enum Helper { MapLookup = 1, Nanoseconds = 5, AdjustHead = 44, RedirectMap = 51 }

/// <summary>The few BPF instructions that our programs need, with named jump targets.</summary>
internal sealed class BpfAssembler
{
    private const int ClassLoad = 1, ClassStore = 3, ClassAlu32 = 4, ClassJump = 5, ClassJump32 = 6, ClassAlu = 7;
    private const int FromRegister = 0x08, Absolute = 0x20, Memory = 0x60, Atomic = 0xC0;

    private readonly List<ulong> code = [];
    private readonly Dictionary<string, int> labels = [];
    private readonly List<(int At, string Label)> jumps = [];

    /// <summary>A 16-bit protocol field as a little-endian load sees it.</summary>
    public static int OnWire(ushort value) => System.Buffers.Binary.BinaryPrimitives.ReverseEndianness(value);

    public string NewLabel() => $"@{code.Count}";

    public void Label(string name) => labels.Add(name, code.Count);

    public void Move(Register target, int value) => Emit(ClassAlu | 0xB0, target, value: value);

    public void Move(Register target, Register source) => Emit(ClassAlu | 0xB0 | FromRegister, target, source);

    public void Add(Register target, int value) => Emit(ClassAlu, target, value: value);

    public void Add(Register target, Register source) => Emit(ClassAlu | FromRegister, target, source);

    public void Multiply(Register target, int value) => Emit(ClassAlu | 0x20, target, value: value);

    public void Divide(Register target, int value) => Emit(ClassAlu | 0x30, target, value: value);

    public void Subtract(Register target, Register source) => Emit(ClassAlu | 0x10 | FromRegister, target, source);

    public void ShiftLeft(Register target, int bits) => Emit(ClassAlu | 0x60, target, value: bits);

    public void And(Register target, int value) => Emit(ClassAlu | 0x50, target, value: value);

    /// <summary>The unsigned remainder of the low 32 bits.</summary>
    public void Remainder(Register target, int divisor) => Emit(ClassAlu32 | 0x90, target, value: divisor);

    /// <summary>A socket filter's read of a big-endian field into R0. R6 holds the context. Past the end, it returns 0.</summary>
    public void LoadFromPacket(Width width, int offset) => Emit(Absolute | (int)width, 0, value: offset);

    public void Load(Width width, Register target, Register address, short offset) =>
        Emit(ClassLoad | Memory | (int)width, target, address, offset);

    public void Store(Width width, Register address, short offset, Register source) =>
        Emit(ClassStore | Memory | (int)width, address, source, offset);

    public void AtomicAdd(Register address, short offset, Register source) =>
        Emit(ClassStore | Atomic | (int)Width.Double, address, source, offset);

    public void LoadMap(Register target, Descriptor map) => LoadWide(target, 1, map);

    /// <summary>The address of the value in an array map of one entry.</summary>
    public void LoadMapValue(Register target, Descriptor map) => LoadWide(target, 2, map);

    /// <summary>Compares the low 32 bits.</summary>
    public void JumpIf(Register left, Condition condition, int right, string label) =>
        EmitJump(ClassJump32 | (int)condition, left, 0, right, label);

    public void JumpIf(Register left, Condition condition, Register right, string label) =>
        EmitJump(ClassJump | (int)condition | FromRegister, left, right, 0, label);

    /// <summary>Compares all 64 bits, as the verifier wants for a pointer.</summary>
    public void JumpIfNull(Register pointer, string label) => EmitJump(ClassJump | (int)Condition.Equal, pointer, 0, 0, label);

    public void Jump(string label) => EmitJump(ClassJump, 0, 0, 0, label);

    /// <summary>The bounds check that the verifier wants before any read of a frame. It overwrites R0.</summary>
    public void JumpIfShorter(Register start, Register end, int size, string label)
    {
        Move(Register.R0, start);
        Add(Register.R0, size);
        JumpIf(Register.R0, Condition.Above, end, label);
    }

    public void Call(Helper helper) => Emit(ClassJump | 0x80, 0, value: (int)helper);

    public void Exit() => Emit(ClassJump | 0x90, 0);

    public void Return(int value)
    {
        Move(Register.R0, value);
        Exit();
    }

    public ulong[] Assemble()
    {
        ulong[] code = [.. this.code];
        foreach ((int at, string label) in jumps)
        {
            int distance = labels[label] - at - 1;
            if (distance > short.MaxValue)
                throw new PortException("The XDP program is too long: give fewer UE pools, or fewer host addresses in them.");
            code[at] |= (ulong)(ushort)distance << 16;
        }

        return code;
    }

    private void LoadWide(Register target, int kind, Descriptor map)
    {
        Emit((int)Width.Double, target, (Register)kind, value: map.Number);
        code.Add(0);
    }

    private void EmitJump(int opcode, Register left, Register right, int value, string label)
    {
        jumps.Add((code.Count, label));
        Emit(opcode, left, right, value: value);
    }

    private void Emit(int opcode, Register target, Register source = 0, short offset = 0, int value = 0) => code.Add(
        (uint)opcode | ((uint)target << 8) | ((uint)source << 12) | ((ulong)(ushort)offset << 16) | ((ulong)(uint)value << 32));
}
