//! Why a subcommand failed, and the exit status that says so.

use std::fmt;

use crate::RunError;

/// A subcommand's failure: one message and an exit status.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    status: u8,
}

impl Error {
    /// Bad usage or input: exit status 2.
    pub fn input(message: impl fmt::Display) -> Self {
        Self {
            message: message.to_string(),
            status: 2,
        }
    }

    /// The work itself failed: exit status 1.
    pub fn failed(message: impl fmt::Display) -> Self {
        Self {
            message: message.to_string(),
            status: 1,
        }
    }

    pub(super) fn status(&self) -> u8 {
        self.status
    }
}

impl From<RunError> for Error {
    fn from(error: RunError) -> Self {
        match error {
            RunError::Input(_) => Self::input(error),
            _ => Self::failed(error),
        }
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
