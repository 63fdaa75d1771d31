//! A process that makes one run after another, until one fails.
//!
//! It has the flags that all share on its command line. It reads each run's own as a line of JSON, and answers
//! with the run's JSON and a mark.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, ExitStatus};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::Flags;
use super::process::{Ending, POLL};
use crate::cli::error::Error;
use crate::cli::terminal;
use crate::run::inputs::SharedModel;

pub const FLAG: &str = "series";
/// The flags in which the runs differ.
pub const OWN_FLAGS: [&str; 3] = ["seed", "set", "out"];
const MARK: &str = "\x1e the run has ended\n";
/// A model is kept for later seeds if its run was so short, and so cannot have filled much memory.
const SHORT_RUN: Duration = Duration::from_millis(20);
const MOST_MODELS: usize = 32;

/// In that process: calls `run` with each run's own flags.
pub fn serve(mut run: impl FnMut(&Flags, SharedModel) -> Result<(), Error>) -> Result<(), Error> {
    let mut models = HashMap::<Vec<OsString>, SharedModel>::new();
    for line in io::stdin().lines() {
        let flags: Flags =
            serde_json::from_str(&line.map_err(Error::failed)?).map_err(Error::input)?;
        let settings: Vec<_> = flags.values("set").map(OsString::from).collect();
        let (model, started) = (models.remove(&settings).unwrap_or_default(), Instant::now());
        run(&flags, model.clone())?;
        terminal::print(MARK)?;
        if started.elapsed() < SHORT_RUN && models.len() < MOST_MODELS {
            models.insert(settings, model);
        }
    }
    Ok(())
}

/// The experiment's end of it. Dropping it lets the process end.
pub struct Series {
    requests: ChildStdin,
    answers: BufReader<ChildStdout>,
    status: JoinHandle<io::Result<ExitStatus>>,
    complaint: JoinHandle<Option<String>>,
}

impl Series {
    /// The `child` is killed once `stop` is set.
    pub fn new(
        mut child: Child,
        complaint: JoinHandle<Option<String>>,
        stop: Arc<AtomicBool>,
    ) -> Self {
        let requests = child.stdin.take().expect("it is piped");
        let answers = BufReader::new(child.stdout.take().expect("it is piped"));
        let watch = move || loop {
            match child.try_wait()? {
                Some(status) => return Ok(status),
                // Relaxed: the flag guards no other data.
                None if stop.load(Ordering::Relaxed) => {
                    return child.kill().and_then(|()| child.wait());
                }
                None => thread::sleep(POLL),
            }
        };
        Self {
            requests,
            answers,
            status: thread::spawn(watch),
            complaint,
        }
    }

    /// What the run printed, or `None` if the process has ended.
    pub fn run(&mut self, flags: &Flags) -> io::Result<Option<Vec<u8>>> {
        let request = serde_json::to_string(&flags.clone().only(&OWN_FLAGS))? + "\n";
        // If it has ended, the read says so.
        let _ = self.requests.write_all(request.as_bytes());
        let mut output = Vec::new();
        while self.answers.read_until(b'\n', &mut output)? > 0 {
            if output.ends_with(MARK.as_bytes()) {
                return Ok(Some(output));
            }
        }
        Ok(None)
    }

    pub fn ending(self) -> io::Result<Ending> {
        drop(self.requests);
        Ok(Ending {
            status: Some(self.status.join().expect("waiting does not panic")?),
            output: Vec::new(),
            complaint: self.complaint.join().expect("reading does not panic"),
        })
    }
}
