//! The thread of an engine that needs just one. Short replications keep it, since starting one takes as long.

use std::cell::Cell;
use std::sync::mpsc::{self, Sender};

use crate::error::RunError;

/// As much as a main thread usually has.
const STACK: usize = 8 << 20;

type Work = Box<dyn FnOnce() + Send>;

/// Once this is dropped, the thread ends with its work.
pub struct EngineThread(Sender<Work>);

thread_local! {
    static KEPT: Cell<Option<EngineThread>> = const { Cell::new(None) };
}

impl EngineThread {
    /// The one that the calling thread has kept, or else a new one.
    pub fn take() -> Result<Self, RunError> {
        if let Some(kept) = KEPT.try_with(Cell::take).ok().flatten() {
            return Ok(kept);
        }
        let (sender, orders) = mpsc::channel::<Work>();
        std::thread::Builder::new()
            .name("peekwarp".to_owned())
            .stack_size(STACK)
            .spawn(move || orders.into_iter().for_each(|work| work()))
            .map_err(|error| RunError::System(format!("cannot start a worker: {error}")))?;
        Ok(Self(sender))
    }

    /// If the thread has gone, the `work` is dropped.
    pub fn run(&self, work: Work) {
        drop(self.0.send(work));
    }

    /// Only when its work has ended.
    pub fn keep(self) {
        let _ = KEPT.try_with(|kept| kept.set(Some(self)));
    }
}
