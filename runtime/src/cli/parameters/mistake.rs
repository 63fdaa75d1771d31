//! What is wrong with a parameter.

use std::fmt;

use serde::de;

use crate::cli::error::unknown;

#[derive(Debug, thiserror::Error)]
pub enum Mistake {
    /// It does not yet say where.
    #[error("{0}")]
    Bare(String),
    #[error("{0}")]
    Placed(String),
}

impl From<String> for Mistake {
    fn from(message: String) -> Self {
        Self::Bare(message)
    }
}

impl de::Error for Mistake {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::Bare(message.to_string())
    }

    fn unknown_variant(variant: &str, expected: &'static [&'static str]) -> Self {
        Self::Bare(unknown("value", variant, expected))
    }

    fn unknown_field(field: &str, expected: &'static [&'static str]) -> Self {
        Self::Bare(unknown("parameter", field, expected))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::Bare(format!(
            "`{field}` has no default here, so it must be set too"
        ))
    }
}
