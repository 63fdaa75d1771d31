//! Lines of assembly, and what each instruction reads and writes.

use std::fmt::{self, Display, Formatter};

use crate::instruction::{CONDITIONS, Register};

/// A line of assembly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Line {
    /// A label or a directive. No instruction moves past one.
    Directive(String),
    /// An instruction that may move.
    Movable(Statement),
    /// An instruction that stays where it is: inline assembly, or one in a delay slot.
    Fixed(Statement),
}

impl Line {
    pub fn statement(&self) -> Option<&Statement> {
        match self {
            Self::Directive(_) => None,
            Self::Movable(statement) | Self::Fixed(statement) => Some(statement),
        }
    }
}

impl Display for Line {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Self::Directive(text) => writeln!(f, "{text}"),
            Self::Movable(statement) | Self::Fixed(statement) => writeln!(f, "\t{statement}"),
        }
    }
}

/// An instruction, as text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Statement {
    pub mnemonic: String,
    pub operands: Vec<String>,
}

/// A set of registers, a bit for each. The flags are `ps`.
type Registers = u32;
const FLAGS: Registers = 1 << Register::PS.0;

impl Statement {
    pub fn parse(text: &str) -> Self {
        let (mnemonic, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let operands = rest
            .split(',')
            .map(str::trim)
            .filter(|operand| !operand.is_empty());
        Self {
            mnemonic: mnemonic.into(),
            operands: operands.map(String::from).collect(),
        }
    }

    /// The mnemonic less its suffixes.
    pub fn stem(&self) -> &str {
        self.mnemonic.split('.').next().unwrap_or_default()
    }

    pub fn is(&self, text: &str) -> bool {
        *self == Self::parse(text)
    }

    pub fn is_load(&self) -> bool {
        matches!(self.stem(), "ld" | "uld")
    }

    pub fn is_access(&self) -> bool {
        self.is_load() || self.stem() == "st"
    }

    pub fn is_branch(&self) -> bool {
        self.mnemonic
            .strip_prefix('b')
            .is_some_and(|condition| CONDITIONS.contains(&condition))
    }

    /// Whether the instruction has a delay slot.
    pub fn jumps(&self) -> bool {
        self.is_branch() || self.result() & 1 << Register::PC.0 != 0
    }

    fn has_result(&self) -> bool {
        !self.is_branch() && self.stem() != "st"
    }

    /// The register that the last operand names as the result, if any.
    pub fn result(&self) -> Registers {
        self.operands
            .last()
            .filter(|_| self.has_result())
            .map_or(0, |last| registers(last))
    }

    pub fn reads(&self) -> Registers {
        let inputs = self.operands.len().saturating_sub(self.has_result().into());
        let conditional = self.is_branch() && self.mnemonic != "bt";
        let flags = if conditional || matches!(self.stem(), "addc" | "subb") {
            FLAGS
        } else {
            0
        };
        self.operands[..inputs]
            .iter()
            .fold(flags, |set, operand| set | registers(operand))
    }

    pub fn writes(&self) -> Registers {
        let flags = if self.mnemonic.ends_with(".f") {
            FLAGS
        } else {
            0
        };
        let updates =
            |operand: &&String| ["*", "--", "++"].iter().any(|mark| operand.contains(mark));
        let bases = self.operands.iter().filter(updates);
        bases.fold(flags | self.result(), |set, operand| {
            set | registers(operand)
        })
    }

    /// Whether the two may change places. Accesses never do, as any of them may be volatile.
    pub fn commutes_with(&self, other: &Self) -> bool {
        let clash =
            self.writes() & (other.reads() | other.writes()) | other.writes() & self.reads();
        clash == 0 && !(self.is_access() && other.is_access())
    }
}

impl Display for Statement {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(format!("{} {}", self.mnemonic, self.operands.join(", ")).trim_end())
    }
}

/// The registers that an operand names, less the two constants.
fn registers(operand: &str) -> Registers {
    let number = |rest: &str| {
        let name = rest.split(|c: char| !c.is_ascii_alphanumeric()).next()?;
        let numbered = name
            .strip_prefix('r')
            .and_then(|number| number.parse().ok());
        numbered.or_else(|| (0..32).find(|&n| Register(n).to_string()[1..] == *name))
    };
    let numbers = operand.split('%').skip(1).filter_map(number);
    numbers.fold(0, |set, n: u8| set | 1u32.unbounded_shl(n.into())) & !0b11
}
