//! What a model can do while it looks at all states at once.

use serde::Serialize;

use super::span::Span;
use crate::error::Result;
use crate::event::order::{Key, Time};
use crate::output::record::{Record, Recorder};

/// Given to [`Model::sample`](crate::Model::sample).
#[derive(Debug)]
pub struct Sample {
    time: Time,
    warm_up: f64,
    recorder: Recorder,
    stopped: bool,
}

impl Sample {
    pub(crate) fn new(time: Time, warm_up: f64, recorder: Recorder) -> Self {
        Self {
            time,
            warm_up,
            recorder,
            stopped: false,
        }
    }

    /// The simulated time of this sample.
    pub fn now(&self) -> f64 {
        self.time.get()
    }

    /// From the end of the warm-up until this sample.
    pub fn span(&self) -> Span {
        Span {
            start: self.warm_up,
            end: self.now(),
        }
    }

    /// Writes a record, as [`Context::emit`](crate::Context::emit) does.
    #[track_caller]
    pub fn emit(&mut self, stream: &str, record: &(impl Serialize + ?Sized)) -> Result<()> {
        self.recorder.emit(Key::at(self.time), None, stream, record)
    }

    /// Ends the run at this sample.
    pub fn stop(&mut self) {
        self.stopped = true;
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped
    }

    pub(crate) fn into_records(self) -> Vec<Record> {
        self.recorder.records
    }
}
