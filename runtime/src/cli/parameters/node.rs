//! Values as the user gave them, each with the place that it came from.

use std::fmt;
use std::rc::Rc;

use serde_json::Value;

use crate::cli::error::brief;

#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub kind: Kind,
    pub origin: Origin,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Nothing,
    /// A number or a truth value.
    Word(String),
    /// Quoted text, which is never a list or a table.
    String(String),
    /// Text where text is wanted, and otherwise whatever it spells.
    Untyped(String),
    List(Vec<Node>),
    Table(Vec<(String, Node)>),
    /// Changes to some entries of the default, which may be a table or a list.
    Patch(Vec<(String, Node)>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    Default,
    Set(Rc<str>),
    File { name: Rc<str>, line: usize },
}

impl Origin {
    /// The message, after this place.
    pub fn blame(&self, message: impl fmt::Display) -> String {
        match self {
            Self::Default => message.to_string(),
            Self::Set(setting) => format!("--set {}: {message}", brief(setting)),
            Self::File { name, line } => format!("{name}:{line}: {message}"),
        }
    }
}

/// Nothing set.
impl Default for Node {
    fn default() -> Self {
        Self {
            kind: Kind::Patch(Vec::new()),
            origin: Origin::Default,
        }
    }
}

impl From<&Value> for Node {
    fn from(value: &Value) -> Self {
        let kind = match value {
            Value::Null => Kind::Nothing,
            Value::Bool(_) | Value::Number(_) => Kind::Word(value.to_string()),
            // It may stand for a number that JSON lacks.
            Value::String(text) => Kind::Untyped(text.clone()),
            Value::Array(items) => Kind::List(items.iter().map(Self::from).collect()),
            Value::Object(fields) => Kind::Table(
                fields
                    .iter()
                    .map(|(name, value)| (name.clone(), value.into()))
                    .collect(),
            ),
        };
        Self {
            kind,
            origin: Origin::Default,
        }
    }
}

impl Node {
    pub fn entries(&self) -> &[(String, Self)] {
        match &self.kind {
            Kind::Table(entries) | Kind::Patch(entries) => entries,
            _ => &[],
        }
    }
}

pub fn item_number(name: &str, length: usize) -> Result<usize, String> {
    let place = name.parse().ok().filter(|place| *place < length);
    place.ok_or_else(|| {
        format!(
            "there is no item `{}`: the list has {length}, counted from 0",
            brief(name)
        )
    })
}

/// As a message names what it found.
impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Word(text) | Self::Untyped(text) if !text.is_empty() => {
                write!(f, "`{}`", brief(text))
            }
            Self::String(text) => write!(f, "the text {:?}", brief(text)),
            Self::List(_) => f.write_str("a list"),
            Self::Table(_) | Self::Patch(_) => f.write_str("a table"),
            _ => f.write_str("nothing"),
        }
    }
}
