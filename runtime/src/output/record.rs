//! The records that a model emits.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::codec::json;
use crate::error::{Error, Result};
use crate::event::order::Key;

/// The stream to which a traced run writes its committed events.
pub const TRACE_STREAM: &str = "trace";
/// Where a profiled run puts the cost of each event. No model can name it, and no user sees it.
const COST_STREAM: &str = "";

/// Where an event notes a delay that rounding has changed. That too is hidden.
const ROUNDING_STREAM: &str = " ";

/// Where `finish` puts what it publishes.
const STATISTICS_STREAM: &str = "+";

/// The name becomes a file's.
pub fn is_stream_name(name: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
    (1..=64).contains(&name.len()) && name.bytes().all(allowed)
}

/// One committed piece of output.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub(crate) key: Key,
    object: Option<u32>,
    stream: Box<str>,
    json: Box<str>,
}

impl Record {
    /// The simulated time at which it was emitted.
    pub fn time(&self) -> f64 {
        self.key.time.get()
    }

    /// The object that emitted it, or `None` if a sample did.
    pub fn object(&self) -> Option<u32> {
        self.object
    }

    /// The name of its stream.
    pub fn stream(&self) -> &str {
        &self.stream
    }

    /// The emitted value, as one line of JSON.
    pub fn json(&self) -> &str {
        &self.json
    }

    /// Whether it is for a file, and not one of the hidden kinds below.
    pub(crate) fn is_of_stream(&self) -> bool {
        !matches!(
            self.stream(),
            COST_STREAM | ROUNDING_STREAM | STATISTICS_STREAM
        )
    }

    /// The nanoseconds that an event took, if that is what this records.
    pub(crate) fn cost(&self) -> Option<u64> {
        (self.stream() == COST_STREAM).then(|| self.json.parse().ok())?
    }

    /// The bytes of a published statistic, if that is what this records.
    pub(crate) fn published(&self) -> Option<Vec<u8>> {
        let bytes = self.json.chars().map(|byte| u8::try_from(byte).ok());
        (self.stream() == STATISTICS_STREAM).then(|| bytes.collect())?
    }

    /// The delay that rounding has changed, if that is what this records.
    pub(crate) fn rounded_delay(&self) -> Option<RoundedDelay> {
        (self.stream() == ROUNDING_STREAM).then(|| serde_json::from_str(&self.json).ok())?
    }
}

/// A delay that the time of its event could not hold.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RoundedDelay {
    pub delay: f64,
    /// How many such sends this one stands for.
    pub weight: u64,
}

/// Which records anybody reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Recording {
    #[default]
    Nothing,
    Streams,
    StreamsAndTrace,
    /// Also what each event cost.
    Profile {
        streams: bool,
        trace: bool,
    },
}

impl Recording {
    fn has_streams(self) -> bool {
        !matches!(self, Self::Nothing | Self::Profile { streams: false, .. })
    }

    pub fn has_trace(self) -> bool {
        matches!(
            self,
            Self::StreamsAndTrace | Self::Profile { trace: true, .. }
        )
    }

    /// Whether every event makes a record of itself.
    pub fn watches_events(self) -> bool {
        !matches!(self, Self::Nothing | Self::Streams)
    }
}

/// Collects what one event or sample emits.
#[derive(Debug, Default)]
pub struct Recorder {
    pub recording: Recording,
    pub records: Vec<Record>,
    /// The latest event that emitted what nobody reads.
    unread: Option<Key>,
}

impl Recorder {
    pub fn new(recording: Recording) -> Self {
        Self {
            recording,
            records: Vec::new(),
            unread: None,
        }
    }

    #[track_caller]
    pub fn emit(
        &mut self,
        key: Key,
        object: Option<u32>,
        stream: &str,
        value: &(impl Serialize + ?Sized),
    ) -> Result<()> {
        self.emit_with(key, object, stream, &|| json::to_text(value))
    }

    #[track_caller]
    fn emit_with(
        &mut self,
        key: Key,
        object: Option<u32>,
        stream: &str,
        json: &dyn Fn() -> serde_json::Result<String>,
    ) -> Result<()> {
        if !is_stream_name(stream) {
            return Err(Error::new(format_args!(
                "{stream:?} cannot name a stream: use 1 to 64 ASCII letters, digits, `-` and `_`"
            )));
        }
        if stream.eq_ignore_ascii_case(TRACE_STREAM) {
            return Err(Error::new(
                "the stream `trace` is kept for the events of a traced run",
            ));
        }
        if self.recording.has_streams() {
            self.push(key, object, stream, json()?);
        } else {
            self.unread = Some(key);
        }
        Ok(())
    }

    /// That event may be run again, and then emit nothing.
    pub fn forget_unread(&mut self) {
        self.unread = None;
    }

    /// What the event at `key` has emitted, in words.
    pub fn describe(&self, key: Key) -> Vec<String> {
        let own = self
            .records
            .iter()
            .filter(|record| is_stream_name(record.stream()) && record.stream() != TRACE_STREAM);
        let mut deeds: Vec<_> = own
            .map(|record| format!("emitted to `{}` {}", record.stream(), record.json()))
            .collect();
        if self.unread == Some(key) {
            deeds.push("emitted records, which a run with output shows here".to_owned());
        }
        deeds
    }

    /// In place of JSON, which would take a tenth of a short replication, each byte is a character.
    pub fn publish(&mut self, key: Key, object: u32, bytes: &[u8]) {
        let text = bytes.iter().copied().map(char::from).collect();
        self.push(key, Some(object), STATISTICS_STREAM, text);
    }

    /// Records how long the event took.
    pub fn cost(&mut self, key: Key, object: u32, time: Duration) {
        self.push(key, Some(object), COST_STREAM, time.as_nanos().to_string());
    }

    pub fn rounded_delay(&mut self, key: Key, object: u32, rounded: RoundedDelay) {
        let json = serde_json::to_string(&rounded).expect("numbers are JSON");
        self.push(key, Some(object), ROUNDING_STREAM, json);
    }

    /// Records the event itself, which is given as JSON.
    pub fn trace(
        &mut self,
        key: Key,
        object: u32,
        event: serde_json::Result<String>,
    ) -> Result<()> {
        let (time, depth, sender, event) = (
            json::to_text(&key.time.get())?,
            key.depth(),
            key.sender,
            event?,
        );
        let json = format!(
            r#"{{"time":{time},"depth":{depth},"sender":{sender},"object":{object},"event":{event}}}"#
        );
        self.push(key, Some(object), TRACE_STREAM, json);
        Ok(())
    }

    /// Adds the keys of a JSON object to the trace of the event that has just run.
    pub fn extend_trace(&mut self, more: serde_json::Result<String>) -> Result<()> {
        let more = more?;
        if let Some(record) = self.records.first_mut() {
            record.json =
                format!("{},{}", &record.json[..record.json.len() - 1], &more[1..]).into();
        }
        Ok(())
    }

    fn push(&mut self, key: Key, object: Option<u32>, stream: &str, json: String) {
        self.records.push(Record {
            key,
            object,
            stream: stream.into(),
            json: json.into(),
        });
    }
}

/// Where committed records go, in order.
pub trait Sink: std::any::Any + Send {
    fn write(&mut self, record: &Record) -> std::io::Result<()>;

    /// The sinks to which this one passes records on.
    fn inner(&mut self) -> &mut [Box<dyn Sink>] {
        &mut []
    }

    /// Hands what it holds to the system.
    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }

    /// Called when no more records will come, also after a failure.
    fn close(&mut self) -> std::io::Result<()> {
        self.flush()
    }
}

impl<F: FnMut(&Record) -> std::io::Result<()> + Send + 'static> Sink for F {
    fn write(&mut self, record: &Record) -> std::io::Result<()> {
        self(record)
    }
}
