//! One object with a large state, which races ahead of a slow one.

use std::path::PathBuf;
use std::thread::sleep;
use std::time::Duration;

use peekwarp::{Context, Model, Result};
use serde::{Deserialize, Serialize};

use crate::process::own_mebibytes;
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
    /// Where each object leaves the peak MiB of its process, in a file named by its id.
    pub peaks: PathBuf,
    /// If it is given, object 0 waits until object 1's process has held so many MiB.
    pub awaited_peak: Option<u64>,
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
        state.push_str(&"g".repeat(self.growth * cx.id() as usize));
        cx.send(cx.id(), 1.0, "e".repeat(self.event * cx.id() as usize))?;
        let has_peaked = Signal::new(&self.peaks, "peaked");
        match (cx.id(), self.awaited_peak) {
            // Long enough at first for the other to get as far ahead as it is let.
            (0, None) => sleep(Duration::from_millis(if cx.now() < 5.0 { 150 } else { 1 })),
            (0, Some(_)) => has_peaked.wait(),
            (_, Some(awaited)) if own_mebibytes("VmHWM") >= awaited => has_peaked.raise(),
            _ => {}
        }
        Ok(())
    }

    fn finish(&self, _: &String, cx: &mut Context<Self>) -> Result<()> {
        let path = self.peaks.join(cx.id().to_string());
        Ok(std::fs::write(path, own_mebibytes("VmHWM").to_string())?)
    }
}
