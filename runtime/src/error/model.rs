//! The error that a model's own code returns.

use std::fmt;
use std::panic::Location;

use super::{Number, panics};

/// The result of a model's method.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a handler left early. `?` makes one from any standard error, and notes the place.
///
/// It ends the run only if its event commits. An event that is undone takes its error with it.
pub struct Error(Box<Fault>);

/// A message and the place in the source that it comes from.
#[derive(Clone, Debug, Default)]
pub struct Fault {
    pub message: String,
    pub place: Option<String>,
    pub backtrace: Option<String>,
    /// The event that was running, as JSON, and what its handler had done, in words.
    pub event: Option<String>,
    pub deeds: Vec<String>,
}

impl Fault {
    /// So many of a handler's sends are shown, and as many records.
    pub const MOST_DEEDS: usize = 8;

    pub fn new(message: String) -> Self {
        Self {
            message,
            ..Self::default()
        }
    }

    /// A send with no `content` is a retraction.
    pub fn note_send(&mut self, target: u32, time: f64, content: Option<String>) {
        let deed = content.map_or("retracted its event".to_owned(), |content| {
            format!("sent {}", shortened(content))
        });
        self.deeds.push(format!(
            "{deed} to object {target}, for time {}",
            Number(time)
        ));
    }

    /// Follows the first of a handler's `sends`.
    pub fn note_records(&mut self, sends: usize, mut records: Vec<String>) {
        let unshown =
            sends.saturating_sub(Self::MOST_DEEDS) + records.len().saturating_sub(Self::MOST_DEEDS);
        records.truncate(Self::MOST_DEEDS);
        self.deeds.extend(records.into_iter().map(shortened));
        self.deeds
            .extend((unshown > 0).then(|| format!("and {unshown} more")));
    }
}

/// Cuts a value to fit in a message.
pub fn shortened(mut text: String) -> String {
    const MOST: usize = 200;
    if text.len() > MOST {
        text.truncate(text.floor_char_boundary(MOST));
        text.push('…');
    }
    text
}

impl Error {
    /// An error with this message, from the caller's place in the source.
    #[track_caller]
    #[cold]
    pub fn new(message: impl fmt::Display) -> Self {
        Self(Box::new(Fault {
            place: Some(Location::caller().to_string()),
            backtrace: panics::backtrace(),
            ..Fault::new(message.to_string())
        }))
    }

    /// Puts `context` before the message, and keeps the place.
    #[must_use]
    #[cold]
    pub fn context(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// Gives it another place than the caller's, such as a line of a script.
    #[must_use]
    #[cold]
    pub fn at(mut self, place: impl fmt::Display) -> Self {
        self.0.place = Some(place.to_string());
        self
    }

    /// What `check` returns. The context remembers the doom, so this only unwinds the handler.
    #[cold]
    pub(crate) fn doomed() -> Self {
        Self(Box::new(Fault::new("the event is doomed".to_owned())))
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
