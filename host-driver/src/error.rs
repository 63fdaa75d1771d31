//! What can go wrong.

use std::fmt::Display;

/// The result of a call to the driver.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with a message for the user. Once a node has failed, all of its ports report it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The sort of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A bad argument, setting or file.
    Input,
    /// Two nodes differ in something that they must share.
    Refused,
    /// A node has died or never started.
    Silent,
    /// A node gave up.
    Aborted,
    /// The operating system or the card failed.
    System,
}

impl Error {
    /// An error of any sort, for a [`Wire`](crate::Wire) or a processor to return.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { kind, message }
    }

    /// The sort of error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn system(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::System, message)
    }
}

/// Says what was being attempted when the system refused.
pub(crate) trait OrCannot<T> {
    fn or_cannot(self, action: impl Display) -> Result<T>;
}

impl<T, E: Display> OrCannot<T> for Result<T, E> {
    fn or_cannot(self, action: impl Display) -> Result<T> {
        self.map_err(|cause| Error::system(format!("cannot {action}: {cause}")))
    }
}
