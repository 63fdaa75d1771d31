//! Instructions as text, in the syntax of LLVM's assembler.

use std::fmt::{self, Display, Formatter};

use peekwarp_driver::Image;

use crate::instruction::{
    Access, CONDITIONS, Indexing, Instruction, Op, Operand, Register, Width, decode,
};

/// Displays one word as an instruction, or as `.long` with the reason why it is none.
#[derive(Clone, Copy, Debug)]
pub struct Disassembly(pub u32);

impl Display for Disassembly {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match decode(self.0) {
            Ok(_) if self.0 == 1 => f.write_str("nop"),
            Ok(instruction) => instruction.fmt(f),
            Err(reason) => write!(f, ".long {:#x} ! {reason}", self.0),
        }
    }
}

/// Displays a whole image: its header, then each word under the name of its function.
#[derive(Clone, Copy, Debug)]
pub struct Listing<'a>(pub &'a Image);

impl Display for Listing<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let image = self.0;
        writeln!(
            f,
            "! {} bytes for layout {}",
            image.program().len(),
            image.layout()
        )?;
        writeln!(f, "! built by {}", image.toolchain().escape_debug())?;
        let starting = |at| {
            image
                .functions()
                .iter()
                .find(|function| function.addresses.start == at)
        };
        let mut code = 0..0;
        for (address, &bytes) in (0..).step_by(4).zip(image.program().as_chunks().0) {
            if let Some(function) = starting(address) {
                writeln!(f, "\n{}:", function.name.escape_debug())?;
                code = function.addresses.clone();
            } else if address == code.end {
                writeln!(f, "\n! data")?;
            }
            let word = u32::from_be_bytes(bytes);
            write!(f, "{address:8x}:  {word:08x}")?;
            if code.contains(&address) {
                write!(f, "  {}", Disassembly(word))?;
                if let Ok(Instruction::Branch { target, .. }) = decode(word)
                    && let Some(callee) = starting(target)
                {
                    write!(f, " ! {}", callee.name.escape_debug())?;
                }
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

impl Display for Register {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(match self.0 {
            2 => "%pc",
            4 => "%sp",
            5 => "%fp",
            8 => "%rv",
            10 => "%rr1",
            11 => "%rr2",
            15 => "%rca",
            number => return write!(f, "%r{number}"),
        })
    }
}

impl Display for Op {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(
            [
                "add", "addc", "sub", "subb", "and", "or", "xor", "sh", "sha",
            ][*self as usize],
        )
    }
}

impl Display for Instruction {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match *self {
            Self::Compute {
                op,
                set_flags,
                to,
                a,
                b,
            } => {
                let flags = if set_flags { ".f" } else { "" };
                match (op, set_flags, a, b) {
                    (Op::Add, false, Register::ZERO, Operand::Constant(value))
                    | (Op::And, false, Register::ONES, Operand::Constant(value)) => {
                        write!(f, "mov {value:#x}, {to}")
                    }
                    (Op::Add, false, _, Operand::Register(Register::ZERO)) => {
                        write!(f, "mov {a}, {to}")
                    }
                    (Op::Shift | Op::ShiftArithmetic, _, _, Operand::Constant(count))
                        if (count as i32) < 0 =>
                    {
                        write!(f, "{op}{flags} {a}, -{:#x}, {to}", count.wrapping_neg())
                    }
                    (.., Operand::Constant(b)) => write!(f, "{op}{flags} {a}, {b:#x}, {to}"),
                    (.., Operand::Register(b)) => write!(f, "{op}{flags} {a}, {b}, {to}"),
                }
            }
            Self::ComputeTwice {
                outer,
                inner,
                to,
                a,
                b,
                c,
            } => {
                write!(f, "{outer} {a}, ({b} {inner} {c}), {to}")
            }
            Self::Constant { to, value } => write!(f, "mov {value:#x}, {to}"),
            Self::Access(access) => access.fmt(f),
            Self::Absolute {
                store: true,
                data,
                address,
            } => write!(f, "st {data}, [{address:#x}]"),
            Self::Absolute {
                store: false,
                data,
                address,
            } => write!(f, "ld [{address:#x}], {data}"),
            Self::Branch { condition, target } => {
                write!(f, "b{} {target:#x}", CONDITIONS[usize::from(condition.0)])
            }
        }
    }
}

impl Display for Access {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self {
            store,
            width,
            zero_extend,
            data,
            base,
            op,
            offset,
            indexing,
        } = *self;
        let around_base = |mark| match indexing {
            Indexing::Offset => format!("{base}"),
            Indexing::Pre => format!("{mark}{base}"),
            Indexing::Post => format!("{base}{mark}"),
        };
        let place = match offset {
            Operand::Register(index) => format!("[{} {op} {index}]", around_base("*")),
            Operand::Constant(offset) => match offset as i32 {
                step if indexing != Indexing::Offset && step.abs() == width as i32 => {
                    format!("[{}]", around_base(if step < 0 { "--" } else { "++" }))
                }
                offset => format!("{offset}[{}]", around_base("*")),
            },
        };
        let size = match width {
            Width::Byte => ".b",
            Width::Half => ".h",
            Width::Word => "",
        };
        match (store, zero_extend) {
            (true, _) => write!(f, "st{size} {data}, {place}"),
            (false, true) => write!(f, "uld{size} {place}, {data}"),
            (false, false) => write!(f, "ld{size} {place}, {data}"),
        }
    }
}
