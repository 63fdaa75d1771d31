//! The error that a model's own code returns.

use std::fmt;
use std::panic::Location;

/// The result of a model's method.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a handler left early. `?` makes one from any standard error, and notes the place.
///
/// It ends the run only if its event commits. An event that is undone takes its error with it.
pub struct Error(Box<Fault>);

/// A message and the place in the source that it comes from.
#[derive(Clone, Debug)]
pub struct Fault {
    pub message: String,
    pub place: Option<String>,
}

impl Error {
    /// An error with this message, from the caller's place in the source.
    #[track_caller]
    #[cold]
    pub fn new(message: impl fmt::Display) -> Self {
        Self(Box::new(Fault {
            message: message.to_string(),
            place: Some(Location::caller().to_string()),
        }))
    }

    /// What `check` returns. The context remembers the doom, so this only unwinds the handler.
    #[cold]
    pub(crate) fn doomed() -> Self {
        Self(Box::new(Fault {
            message: "the event is doomed".to_owned(),
            place: None,
        }))
    }

    pub(crate) fn fault(&self) -> Fault {
        (*self.0).clone()
    }
}

impl<E: std::error::Error> From<E> for Error {
    #[track_caller]
    fn from(error: E) -> Self {
        let mut message = error.to_string();
        for cause in std::iter::successors(error.source(), |cause| cause.source()) {
            let cause = cause.to_string();
            if !message.contains(&cause) {
                message = format!("{message}: {cause}");
            }
        }
        Self::new(message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

// `main` prints its error with `Debug`, so that must read well too.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0.place {
            Some(place) => write!(f, "{self} ({place})"),
            None => write!(f, "{self}"),
        }
    }
}
