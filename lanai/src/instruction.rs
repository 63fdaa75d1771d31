//! The LANai 4 instruction set, and its decoder.

/// One of the 32 registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Register(pub u8);

impl Register {
    pub const ZERO: Self = Self(0);
    pub const ONES: Self = Self(1);
    pub const PC: Self = Self(2);
    pub const PS: Self = Self(3);
    pub const IMR: Self = Self(30);
    pub const ISR: Self = Self(31);

    /// Whether the register only holds what was written to it.
    #[inline(always)]
    pub fn is_general(self) -> bool {
        self.0 >= 4 && self.0 < 28
    }
}

/// An operation of the arithmetic unit. A shift goes left for a positive count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Add,
    AddCarry,
    Sub,
    SubBorrow,
    And,
    Or,
    Xor,
    Shift,
    ShiftArithmetic,
}

/// The second input of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    Constant(u32),
    Register(Register),
}

/// The size of a memory access, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Width {
    Byte = 1,
    Half = 2,
    Word = 4,
}

/// What an access does with `base op offset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Indexing {
    /// It is the address.
    Offset,
    /// It is the address, and the new base.
    Pre,
    /// It is the new base; the old base is the address.
    Post,
}

/// A load or a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Access {
    pub store: bool,
    pub width: Width,
    pub zero_extend: bool,
    pub data: Register,
    pub base: Register,
    pub op: Op,
    pub offset: Operand,
    pub indexing: Indexing,
}

/// The four bits DDDI of a branch. The lowest inverts the test that the others choose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Condition(pub u8);

/// The names of the conditions, in the order of their encodings.
pub(crate) const CONDITIONS: [&str; 16] = [
    "t", "f", "ugt", "ule", "ult", "uge", "ne", "eq", "vc", "vs", "pl", "mi", "ge", "lt", "gt",
    "le",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Instruction {
    /// Formats RI and RR: `to = a op b`.
    Compute {
        op: Op,
        set_flags: bool,
        to: Register,
        a: Register,
        b: Operand,
    },
    /// Format RRR: `to = a outer (b inner c)`.
    ComputeTwice {
        outer: Op,
        inner: Op,
        to: Register,
        a: Register,
        b: Register,
        c: Register,
    },
    /// Format SLI.
    Constant { to: Register, value: u32 },
    /// Formats RM, RRM and SPLS.
    Access(Access),
    /// Format SLS.
    Absolute {
        store: bool,
        data: Register,
        address: u32,
    },
    /// Format BR.
    Branch { condition: Condition, target: u32 },
}

/// Why a word cannot be executed.
pub(crate) type DecodeError = &'static str;

#[derive(Clone, Copy)]
struct Word(u32);

impl Word {
    fn bit(self, at: u32) -> bool {
        self.0 >> at & 1 != 0
    }

    fn bits(self, high: u32, low: u32) -> u32 {
        self.0 << (31 - high) >> (31 - high + low)
    }

    /// Bits `high` to 0, sign-extended.
    fn signed(self, high: u32) -> u32 {
        ((self.0 << (31 - high)) as i32 >> (31 - high)) as u32
    }

    fn register(self, low: u32) -> Register {
        Register(self.bits(low + 4, low) as u8)
    }

    fn op(self, low: u32, arithmetic: bool) -> Op {
        use Op::*;
        let shift = if arithmetic { ShiftArithmetic } else { Shift };
        [Add, AddCarry, Sub, SubBorrow, And, Or, Xor, shift][self.bits(low + 2, low) as usize]
    }

    /// The operation of RR and RRM, where the field J tells the shifts apart.
    fn op_with_j(self) -> Result<Op, DecodeError> {
        if self.bits(10, 8) == 7 && !self.bit(7) {
            return Err("`sel` belongs to a later chip");
        }
        Ok(self.op(8, self.bit(6)))
    }

    /// Reads the bits P and Q, given the place of Q.
    fn indexing(self, q: u32) -> Result<Indexing, DecodeError> {
        match (self.bit(q + 1), self.bit(q)) {
            (true, false) => Ok(Indexing::Offset),
            (true, true) => Ok(Indexing::Pre),
            (false, true) => Ok(Indexing::Post),
            (false, false) => Err("an access with P = Q = 0 is unconfirmed"),
        }
    }

    /// The 21-bit number of SLS and SLI.
    fn long_constant(self) -> u32 {
        self.bits(22, 18) << 16 | self.bits(15, 0)
    }
}

/// Decodes a word. Refuses what the chip lacks, and what no source confirms.
pub(crate) fn decode(word: u32) -> Result<Instruction, DecodeError> {
    let w = Word(word);
    let (to, a) = (w.register(23), w.register(18));
    let word_access = |offset, indexing| Access {
        store: w.bit(28),
        width: Width::Word,
        zero_extend: false,
        data: to,
        base: a,
        op: Op::Add,
        offset,
        indexing,
    };
    match w.bits(31, 28) {
        0..=7 => {
            let (op, low) = (w.op(28, w.bit(16)), w.bits(15, 0));
            let constant = match (op, w.bit(16)) {
                (Op::Shift | Op::ShiftArithmetic, _) => w.signed(15),
                (Op::And, true) => low << 16 | 0xffff,
                (Op::And, false) => 0xffff_0000 | low,
                (_, true) => low << 16,
                (_, false) => low,
            };
            let b = Operand::Constant(constant);
            Ok(Instruction::Compute {
                op,
                set_flags: w.bit(17),
                to,
                a,
                b,
            })
        }
        8 | 9 => checked(word_access(
            Operand::Constant(w.signed(15)),
            w.indexing(16)?,
        )),
        10 | 11 => {
            let op = w.op_with_j()?;
            let width = match (op, w.bits(2, 1)) {
                (Op::Shift | Op::ShiftArithmetic, _) | (_, 1) => Width::Word,
                (_, 0) => Width::Half,
                (_, 2) => Width::Byte,
                _ => return Err("an access with Y = L = 1 has no size"),
            };
            let access = word_access(Operand::Register(w.register(11)), w.indexing(16)?);
            checked(Access {
                op,
                width,
                zero_extend: w.bit(0),
                ..access
            })
        }
        12 if w.bit(16) || w.bits(2, 0) != 0 => Err("predication belongs to a later chip"),
        12 => {
            let b = Operand::Register(w.register(11));
            Ok(Instruction::Compute {
                op: w.op_with_j()?,
                set_flags: w.bit(17),
                to,
                a,
                b,
            })
        }
        13 if w.bits(16, 2) == 0 && w.bits(1, 0) != 0 => Err("bit counts belong to a later chip"),
        13 if w.bit(17) => Err("the flags of a three-register operation are unconfirmed"),
        13 => {
            let (outer, inner) = (w.op(8, w.bit(16)), w.op(0, true));
            Ok(Instruction::ComputeTwice {
                outer,
                inner,
                to,
                a,
                b: w.register(11),
                c: w.register(3),
            })
        }
        14 if w.bit(1) => {
            Err("a relative branch is unconfirmed; a later chip sets a register here")
        }
        14 => {
            let condition = Condition((w.bits(27, 25) << 1 | w.bits(0, 0)) as u8);
            Ok(Instruction::Branch {
                condition,
                target: word & 0x01ff_fffc,
            })
        }
        _ => match w.bits(17, 15) {
            0..=3 if w.bit(16) => Ok(Instruction::Absolute {
                store: true,
                data: to,
                address: w.long_constant(),
            }),
            0..=3 => {
                loadable(to)?;
                Ok(Instruction::Absolute {
                    store: false,
                    data: to,
                    address: w.long_constant(),
                })
            }
            4 | 5 => Ok(Instruction::Constant {
                to,
                value: w.long_constant(),
            }),
            6 => checked(Access {
                store: w.bit(13),
                width: if w.bit(14) { Width::Byte } else { Width::Half },
                zero_extend: w.bit(12),
                ..word_access(Operand::Constant(w.signed(9)), w.indexing(10)?)
            }),
            _ => Err("context switches and special branches are unconfirmed"),
        },
    }
}

fn loadable(to: Register) -> Result<(), DecodeError> {
    if to.is_general() || to == Register::ZERO || to == Register::ONES {
        Ok(())
    } else {
        Err("a load must go to a general register")
    }
}

fn checked(access: Access) -> Result<Instruction, DecodeError> {
    if !access.store {
        loadable(access.data)?;
        if access.indexing != Indexing::Offset && access.base == access.data {
            return Err("a load into the base that it updates is undefined");
        }
    }
    Ok(Instruction::Access(access))
}
