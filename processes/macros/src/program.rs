//! A process's body, with each wait as a step of its own.

use std::collections::BTreeSet;

use proc_macro2::{Span, TokenStream};
use syn::{Ident, Item, Lifetime};

/// An index into [`Program::locals`]. Each `let` makes new ones, whatever their names.
pub type LocalId = usize;
pub type Locals = BTreeSet<LocalId>;

#[derive(Default)]
pub struct Program {
    pub locals: Vec<Local>,
    /// In the order of the source.
    pub waits: Vec<Wait>,
    /// Those of the function's own block.
    pub items: Vec<Item>,
    /// It binds the arguments.
    pub body: Block,
    pub at_start: Needed,
}

pub struct Local {
    pub name: Ident,
    pub is_mutable: bool,
}

impl Local {
    /// How the names begin of those that the user did not write.
    pub const TEMPORARY: &str = "__value";
}

pub struct Wait {
    /// What is waited for.
    pub subject: Code,
    /// The closures of `get_where`. They cannot be saved, so each resume makes them anew.
    pub filters: Vec<Code>,
    /// The locals that a later one of the same name hides here.
    pub shadowed: Locals,
    pub needed: Needed,
    pub place: Span,
}

/// The locals that the code after some point refers to.
#[derive(Clone, Default)]
pub struct Needed {
    /// Those whose values it may read.
    pub saved: Locals,
    /// Those that it assigns before it reads them. They may have no value at this point.
    pub assigned: Locals,
}

/// Source that does not wait.
#[derive(Default)]
pub struct Code {
    pub tokens: TokenStream,
    pub reads: Locals,
    /// The blocks around it that it may break out of.
    pub exits: BTreeSet<Label>,
}

/// Names a block. Both `break` and `continue` become a `break` out of one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label(pub usize);

impl Label {
    pub fn lifetime(self) -> Lifetime {
        Lifetime::new(&format!("'block{}", self.0), Span::mixed_site())
    }
}

#[derive(Default)]
pub struct Block {
    /// What a pattern before it has bound.
    pub binds: Vec<LocalId>,
    pub steps: Vec<Step>,
}

pub enum Step {
    /// A statement, or the expression that gives its block's value.
    Plain {
        code: Code,
        binds: Vec<LocalId>,
        /// The local to which it gives a whole new value.
        assigns: Option<LocalId>,
        diverges: bool,
    },
    /// `let result = ….await;`
    Wait { number: usize, result: LocalId },
    /// `let result = …;`, with waits inside.
    Compound { form: Form, result: LocalId },
}

pub enum Form {
    Block {
        exit: Label,
        body: Block,
    },
    Loop {
        exit: Label,
        repeat: Label,
        body: Block,
    },
    If {
        condition: Code,
        then: Block,
        otherwise: Block,
    },
    Match {
        subject: Code,
        arms: Vec<Arm>,
    },
}

pub struct Arm {
    /// With its guard.
    pub pattern: Code,
    pub body: Block,
}

impl Step {
    pub fn binds(&self) -> &[LocalId] {
        match self {
            Self::Plain { binds, .. } => binds,
            Self::Wait { result, .. } | Self::Compound { result, .. } => {
                std::slice::from_ref(result)
            }
        }
    }

    pub fn contains(&self, wait: usize) -> bool {
        match self {
            Self::Plain { .. } => false,
            Self::Wait { number, .. } => *number == wait,
            Self::Compound { form, .. } => form.blocks().iter().any(|block| block.contains(wait)),
        }
    }
}

impl Block {
    pub fn contains(&self, wait: usize) -> bool {
        self.steps.iter().any(|step| step.contains(wait))
    }
}

impl Form {
    pub fn blocks(&self) -> Vec<&Block> {
        match self {
            Self::Block { body, .. } | Self::Loop { body, .. } => vec![body],
            Self::If {
                then, otherwise, ..
            } => vec![then, otherwise],
            Self::Match { arms, .. } => arms.iter().map(|arm| &arm.body).collect(),
        }
    }
}
