//! The LANai 4 processor, one instruction at a time, with its pipeline visible.

use std::fmt;

use peekwarp_firmware::registers::BASE as SPECIAL;
use peekwarp_firmware::registers::Register::{DmaCtr, Rml, Sml, Smlt};

use crate::instruction::{
    Access, Condition, DecodeError, Indexing, Instruction, Op, Operand, Register, Width, decode,
};

/// The special registers that start a transfer when written.
const DMA_TRIGGERS: [u32; 4] = [DmaCtr as u32, Rml as u32, Sml as u32, Smlt as u32];
/// Decoded words are kept in a direct-mapped cache of this many entries.
const CACHED: usize = 8192;

/// What the processor is wired to. Memory is addressed by aligned words, each the big-endian
/// reading of its four bytes.
pub trait Bus {
    /// Reads a word of memory, if there is memory at `address`.
    fn load(&mut self, address: u32) -> Option<u32>;

    /// Writes those bits of a word that `mask` has set, if there is memory at `address`.
    fn store(&mut self, address: u32, value: u32, mask: u32) -> Option<()>;

    /// Reads the special register at `offset`.
    fn read_special(&mut self, offset: u32) -> Result<u32, Cause>;

    /// Writes the special register at `offset`.
    fn write_special(&mut self, offset: u32, value: u32) -> Result<(), Cause>;

    /// Reads the status register.
    fn status(&mut self) -> Result<u32, Cause>;

    /// Writes the status register.
    fn write_status(&mut self, bits: u32);
}

/// The program did something that the chip does not have, or leaves undefined.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the LANai faulted at address {address:#x}: {cause}")]
#[non_exhaustive]
pub struct Fault {
    /// The address of the instruction.
    pub address: u32,
    /// What it did.
    pub cause: Cause,
}

/// The reason for a [`Fault`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The instruction, or its use here, has no confirmed meaning.
    #[error("{0}")]
    Undefined(&'static str),
    /// An access or a fetch went to this address, outside memory.
    #[error("there is no memory at {0:#x}")]
    NoMemory(u32),
    /// An access went to this address, which does not suit its size.
    #[error("the access to {0:#x} is misaligned")]
    Misaligned(u32),
    /// A shift had this count.
    #[error("a shift by {0} is undefined")]
    Shift(i32),
    /// An access went to this offset among the special registers, which the board does not model.
    #[error("the special register at offset {0:#x} is not emulated")]
    NoRegister(u32),
    /// The board refused an access or a transfer.
    #[error("{0}")]
    Board(Box<peekwarp_driver::Error>),
}

// The bits of `ps`.
const Z: u32 = 1;
const N: u32 = 2;
const V: u32 = 4;
const C: u32 = 8;

/// The state of a LANai 4 in its system context.
pub struct Cpu {
    registers: [u32; 32],
    flags: u32,
    pc: u32,
    /// Where to go after the instruction at `pc`, if that is in a delay slot.
    branch: Option<u32>,
    /// The result of the last instruction, if that was a load.
    loading: Option<(Register, u32)>,
    cycles: u64,
    /// The cycle in which the status does not yet show the transfer last started.
    status_stale_at: u64,
    /// Each entry keeps its word, so code that is overwritten is decoded again.
    decoded: Box<[(u32, Result<Instruction, DecodeError>); CACHED]>,
}

/// What one instruction leaves for the pipeline.
struct Effects {
    branch: Option<u32>,
    loading: Option<(Register, u32)>,
}

impl fmt::Debug for Cpu {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Cpu(at {:#x} after {} cycles)", self.pc, self.cycles)
    }
}

impl Default for Cpu {
    fn default() -> Self {
        Self::new()
    }
}

impl Cpu {
    /// A processor just out of reset, about to execute address 0.
    pub fn new() -> Self {
        // What the registers hold is unknown, so a program that relies on them must go wrong.
        let mut registers = [0xdead_beef; 32];
        registers[..2].copy_from_slice(&[0, !0]);
        Self {
            registers,
            flags: 0,
            pc: 0,
            branch: None,
            loading: None,
            cycles: 0,
            status_stale_at: u64::MAX,
            decoded: vec![(0, decode(0)); CACHED]
                .try_into()
                .expect("the length is right"),
        }
    }

    /// The address of the next instruction.
    pub fn pc(&self) -> u32 {
        self.pc
    }

    /// The cycles since reset, at one for each instruction: the pipeline has no interlock, and
    /// waits for memory are not modelled.
    pub fn cycles(&self) -> u64 {
        self.cycles
    }

    /// Executes one instruction.
    #[inline(always)]
    pub fn step(&mut self, bus: &mut impl Bus) -> Result<(), Fault> {
        let mut effects = Effects {
            branch: None,
            loading: None,
        };
        if let Err(cause) = self.execute(bus, &mut effects) {
            return Err(Fault {
                address: self.pc,
                cause,
            });
        }
        if let Some((to, value)) = std::mem::replace(&mut self.loading, effects.loading)
            && to.is_general()
        {
            self.registers[usize::from(to.0 & 31)] = value;
        }
        self.pc = match std::mem::replace(&mut self.branch, effects.branch) {
            Some(target) => target,
            None => self.pc.wrapping_add(4),
        };
        self.cycles += 1;
        Ok(())
    }

    #[inline(always)]
    fn execute(&mut self, bus: &mut impl Bus, effects: &mut Effects) -> Result<(), Cause> {
        let Some(word) = bus.load(self.pc) else {
            return Err(Cause::NoMemory(self.pc));
        };
        let entry = &mut self.decoded[self.pc as usize / 4 % CACHED];
        if entry.0 != word {
            *entry = (word, decode(word));
        }
        match entry.1 {
            Ok(Instruction::Compute {
                op,
                set_flags,
                to,
                a,
                b,
            }) => {
                let (a, b) = (self.read(bus, a)?, self.operand(bus, b)?);
                let (result, carry_and_overflow) = self.compute(op, a, b)?;
                if set_flags {
                    let zero = if result == 0 { Z } else { 0 };
                    self.flags = zero | ((result >> 31) * N) | carry_and_overflow;
                }
                self.write(bus, effects, to, result)
            }
            Ok(Instruction::ComputeTwice {
                outer,
                inner,
                to,
                a,
                b,
                c,
            }) => {
                let (a, b, c) = (self.read(bus, a)?, self.read(bus, b)?, self.read(bus, c)?);
                let (result, _) = self.compute(outer, a, self.compute(inner, b, c)?.0)?;
                self.write(bus, effects, to, result)
            }
            Ok(Instruction::Constant { to, value }) => self.write(bus, effects, to, value),
            Ok(Instruction::Access(access)) => self.access(bus, effects, access),
            Ok(Instruction::Absolute {
                store: true,
                data,
                address,
            }) => {
                let value = self.read(bus, data)?;
                self.store(bus, address, Width::Word, value)
            }
            Ok(Instruction::Absolute {
                store: false,
                data,
                address,
            }) => {
                effects.loading = Some((data, load(bus, address, Width::Word, false)?));
                Ok(())
            }
            Ok(Instruction::Branch { condition, target }) => {
                // A branch not taken has a delay slot too.
                let next = if self.holds(condition) {
                    target
                } else {
                    self.pc.wrapping_add(8)
                };
                self.jump(effects, next)
            }
            Err(reason) => Err(Cause::Undefined(reason)),
        }
    }

    #[inline(always)]
    fn jump(&self, effects: &mut Effects, target: u32) -> Result<(), Cause> {
        if self.branch.is_some() {
            return Err(Cause::Undefined("a branch in a delay slot is unconfirmed"));
        }
        effects.branch = Some(target & !3);
        Ok(())
    }

    #[inline(always)]
    fn holds(&self, Condition(code): Condition) -> bool {
        let flag = |bit| self.flags & bit != 0;
        let test = match code >> 1 {
            0 => true,
            1 => flag(C) && !flag(Z),
            2 => !flag(C),
            3 => !flag(Z),
            4 => !flag(V),
            5 => !flag(N),
            6 => flag(N) == flag(V),
            _ => flag(N) == flag(V) && !flag(Z),
        };
        test != (code & 1 != 0)
    }

    /// The result of an operation, and its flags C and V.
    #[inline(always)]
    fn compute(&self, op: Op, a: u32, b: u32) -> Result<(u32, u32), Cause> {
        let carry = self.flags & C != 0;
        Ok(match op {
            Op::Add => add(a, b, false),
            Op::AddCarry => add(a, b, carry),
            Op::Sub => add(a, !b, true),
            Op::SubBorrow => add(a, !b, carry),
            Op::And => (a & b, 0),
            Op::Or => (a | b, 0),
            Op::Xor => (a ^ b, 0),
            Op::Shift | Op::ShiftArithmetic => match b as i32 {
                0 => (a, 0),
                left @ 1..=31 => (a << left, (a >> (32 - left) & 1) * C),
                right @ -31..=-1 if matches!(op, Op::Shift) => (a >> -right, 0),
                right @ -31..=-1 => ((a as i32 >> -right) as u32, 0),
                count => return Err(Cause::Shift(count)),
            },
        })
    }

    #[inline(always)]
    fn operand(&self, bus: &mut impl Bus, operand: Operand) -> Result<u32, Cause> {
        match operand {
            Operand::Constant(value) => Ok(value),
            Operand::Register(register) => self.read(bus, register),
        }
    }

    #[inline(always)]
    fn read(&self, bus: &mut impl Bus, register: Register) -> Result<u32, Cause> {
        if register.is_general() || register.0 < 2 {
            return Ok(self.registers[usize::from(register.0 & 31)]);
        }
        match register {
            Register::PC if self.branch.is_some() => Err(Cause::Undefined(
                "reading `pc` in a delay slot is unconfirmed",
            )),
            Register::PC => Ok(self.pc.wrapping_add(4)),
            Register::PS => Ok(self.flags),
            Register::IMR => Ok(0),
            Register::ISR if self.cycles == self.status_stale_at => Err(Cause::Undefined(
                "the status is undefined just after a transfer starts",
            )),
            Register::ISR => bus.status(),
            _ => Err(Cause::Undefined("the user context is unconfirmed")),
        }
    }

    #[inline(always)]
    fn write(
        &mut self,
        bus: &mut impl Bus,
        effects: &mut Effects,
        register: Register,
        value: u32,
    ) -> Result<(), Cause> {
        if register.is_general() {
            self.registers[usize::from(register.0 & 31)] = value;
            if matches!(self.loading, Some((to, _)) if to.0 == register.0) {
                self.loading = None;
            }
            return Ok(());
        }
        match register {
            Register::ZERO | Register::ONES => {}
            Register::PC => self.jump(effects, value)?,
            Register::PS => self.flags = value & (Z | N | V | C),
            Register::IMR if value == 0 => {}
            Register::IMR => return Err(Cause::Undefined("interrupts are unconfirmed")),
            Register::ISR => bus.write_status(value),
            _ => return Err(Cause::Undefined("the user context is unconfirmed")),
        }
        Ok(())
    }

    #[inline(always)]
    fn access(
        &mut self,
        bus: &mut impl Bus,
        effects: &mut Effects,
        access: Access,
    ) -> Result<(), Cause> {
        let (base, offset) = (
            self.read(bus, access.base)?,
            self.operand(bus, access.offset)?,
        );
        let (indexed, _) = self.compute(access.op, base, offset)?;
        let address = if matches!(access.indexing, Indexing::Post) {
            base
        } else {
            indexed
        };
        if access.store {
            let value = self.read(bus, access.data)?;
            self.store(bus, address, access.width, value)?;
        } else {
            let value = load(bus, address, access.width, access.zero_extend)?;
            effects.loading = Some((access.data, value));
        }
        match access.indexing {
            Indexing::Offset => Ok(()),
            Indexing::Pre | Indexing::Post => self.write(bus, effects, access.base, indexed),
        }
    }

    #[inline(always)]
    fn store(
        &mut self,
        bus: &mut impl Bus,
        address: u32,
        width: Width,
        value: u32,
    ) -> Result<(), Cause> {
        let (above, below) = lane(address, width)?;
        if address >= SPECIAL {
            if DMA_TRIGGERS.contains(&(address - SPECIAL)) {
                self.status_stale_at = self.cycles + 1;
            }
            return bus.write_special(address - SPECIAL, value);
        }
        match bus.store(address & !3, value << below, !0 >> above & !0 << below) {
            Some(()) => Ok(()),
            None => Err(Cause::NoMemory(address)),
        }
    }
}

#[inline(always)]
fn add(a: u32, b: u32, carry: bool) -> (u32, u32) {
    let wide = u64::from(a) + u64::from(b) + u64::from(carry);
    let sum = wide as u32;
    (
        sum,
        ((wide >> 32) as u32 * C) | ((((a ^ sum) & (b ^ sum)) >> 31) * V),
    )
}

/// How many bits of its word lie above an access, and how many below.
#[inline(always)]
fn lane(address: u32, width: Width) -> Result<(u32, u32), Cause> {
    let bytes = width as u32;
    if address & (bytes - 1) != 0 {
        return Err(Cause::Misaligned(address));
    }
    if address >= SPECIAL && bytes != 4 {
        return Err(Cause::Undefined(
            "only whole words of special registers are emulated",
        ));
    }
    let above = (address & 3) * 8;
    Ok((above, 32 - above - 8 * bytes))
}

#[inline(always)]
fn load(bus: &mut impl Bus, address: u32, width: Width, zero_extend: bool) -> Result<u32, Cause> {
    // Only for a word load do the sources say that the low address bits are ignored.
    let address = if matches!(width, Width::Word) {
        address & !3
    } else {
        address
    };
    let (above, below) = lane(address, width)?;
    if address >= SPECIAL {
        return bus.read_special(address - SPECIAL);
    }
    let Some(word) = bus.load(address & !3) else {
        return Err(Cause::NoMemory(address));
    };
    let (top, spare) = (word << above, above + below);
    Ok(if zero_extend {
        top >> spare
    } else {
        (top as i32 >> spare) as u32
    })
}
