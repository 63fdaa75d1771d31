//! One object with a large state, which races ahead of a slow one.

use std::path::PathBuf;
use std::time::Duration;

use peekwarp::{Context, Model, Result};
use serde::{Deserialize, Serialize};

use crate::signal::Signal;

/// Object 0 is slow. Object 1 is large, and sends itself heavy events.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Hog {
    /// The bytes of object 1's state at first.
    pub state: usize,
    /// The bytes by which it grows with each event.
    pub growth: usize,
    /// The bytes of each of its events.
    pub event: usize,
    /// Where each object leaves the peak resident size of its process, in a file named by its id.
    pub peaks: PathBuf,
    /// If it is given, object 0 waits until object 1 has come to this time.
    pub lead: Option<f64>,
}

impl Model for Hog {
    type State = String;
    type Event = String;

    fn objects(&self) -> u32 {
        2
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<String> {
        cx.send(cx.id(), 1.0, String::new())?;
        Ok("s".repeat(self.state * cx.id() as usize))
    }

    fn handle(&self, state: &mut String, _: &String, cx: &mut Context<Self>) -> Result<()> {
        let has_lead = Signal::new(&self.peaks, "lead");
        if cx.id() == 1 && self.lead == Some(cx.now()) {
            has_lead.raise();
        } else if cx.id() == 0 && self.lead.is_some() {
            has_lead.wait();
        } else if cx.id() == 0 {
            // Long enough at first for the other to get as far ahead as it is let.
            std::thread::sleep(Duration::from_millis(if cx.now() < 5.0 { 150 } else { 1 }));
        }
        state.push_str(&"g".repeat(self.growth * cx.id() as usize));
        cx.send(cx.id(), 1.0, "e".repeat(self.event * cx.id() as usize))
            .map(drop)
    }

    fn finish(&self, _: &String, cx: &mut Context<Self>) -> Result<()> {
        let status = std::fs::read_to_string("/proc/self/status")?;
        let peak = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        Ok(std::fs::write(
            self.peaks.join(cx.id().to_string()),
            peak.unwrap_or_default().trim(),
        )?)
    }
}
