//! Why a subcommand failed, and the exit status that says so.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::RunError;

/// A subcommand's failure: one message and an exit status.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub(super) message: String,
    pub(super) kind: Kind,
    /// Another process prints it.
    pub(super) is_told: bool,
    /// No other node is left to be told of it.
    pub(super) is_shared: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Input,
    Failed,

    /// Another node failed, and may have more to say.
    Echo,
    /// Another node is dead or silent.
    Lost,
}

impl Error {
    /// Bad usage or input: exit status 2.
    pub fn input(message: impl fmt::Display) -> Self {
        Self::new(Kind::Input, message)
    }

    /// The work itself failed: exit status 1.
    pub fn failed(message: impl fmt::Display) -> Self {
        Self::new(Kind::Failed, message)
    }

    pub(super) fn new(kind: Kind, message: impl fmt::Display) -> Self {
        Self {
            message: message.to_string(),
            kind,
            is_told: false,
            is_shared: false,
        }
    }

    pub(super) fn shared(mut self) -> Self {
        self.is_shared = true;
        self
    }

    pub(super) fn status(&self) -> u8 {
        if self.kind == Kind::Input { 2 } else { 1 }
    }
}

impl From<RunError> for Error {
    fn from(error: RunError) -> Self {
        match error {
            RunError::Input(_) => Self::input(error),
            RunError::Cluster(_) => Self::new(Kind::Echo, error),

            _ => Self::failed(error),
        }
    }
}

impl From<peekwarp_driver::Error> for Error {
    fn from(error: peekwarp_driver::Error) -> Self {
        RunError::from(error).into()
    }
}

/// Says that `name` is not among `known`, and which was probably meant.
pub fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    let lower = name.to_lowercase();
    let scored = known
        .iter()
        .map(|known| (strsim::jaro_winkler(&lower, &known.to_lowercase()), known));
    let nearest = scored
        .filter(|(score, _)| *score > 0.7)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let advice = match nearest {
        Some((_, nearest)) => format!("did you mean `{nearest}`?"),
        None if known.is_empty() => "there are none".to_owned(),
        None => format!("choose from `{}`", known.join("`, `")),
    };
    format!("unknown {what} `{}`: {advice}", brief(name))
}

/// A user's text, cut to fit in a message.
pub fn brief(text: &str) -> String {
    const MOST: usize = 60;
    let mut brief: String = text.chars().take(MOST).collect();
    brief.extend((brief.len() < text.len()).then_some('…'));
    brief
}
