//! Makes a run the one writer of its output folders, before its first event.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::Duration;

use super::record::TRACE_STREAM;
use super::{Output, at};
use crate::error::RunError;
use crate::os::paths::{Lock, Probe, is_same};

/// Enough for the nodes of a run that has just ended to exit. A new run must not wait for another,
/// and then replace its files.
const PATIENCE: Duration = Duration::from_millis(100);

/// The run that wants the folders.
#[derive(Clone, Copy)]
pub struct Claimant {
    pub resumes: bool,
    pub is_traced: bool,
}

impl Claimant {
    pub const NEW: Self = Self {
        resumes: false,
        is_traced: false,
    };
    pub const RESUMED: Self = Self {
        resumes: true,
        ..Self::NEW
    };
}

/// Refuses a folder that cannot be written, or that another run writes to. One run may write two formats to a folder.
pub fn claim_all<'a>(
    outputs: impl IntoIterator<Item = &'a mut Output>,
    claimant: Claimant,
) -> Result<(), RunError> {
    let mut locked = Vec::<PathBuf>::new();
    for output in outputs {
        if !locked.iter().any(|path| is_same(path, &output.directory)) {
            output.lock(claimant).map_err(refusal)?;
            locked.push(output.directory.clone());
        }
        output.check_writable(claimant).map_err(refusal)?;
    }
    Ok(())
}

impl Output {
    /// It locks the folder itself, so that no file is left among the user's.
    fn lock(&mut self, claimant: Claimant) -> io::Result<()> {
        // Windows does not open folders.
        let Ok(folder) = File::open(&self.directory) else {
            return Ok(());
        };
        let patience = match claimant.resumes {
            true => Lock::AFTER_A_KILL,
            false => PATIENCE,
        };
        let lock = Lock::take(folder, patience).map_err(|error| at(&self.directory, error))?;
        self.hold(lock);
        Ok(())
    }

    fn check_writable(&self, claimant: Claimant) -> io::Result<()> {
        Probe::create(&self.directory).map_err(|error| at(&self.directory, error))?;
        if !self.overwrites {
            // Another run may have come and gone since this was made.
            return self.check_no_files_but(&[]);
        }
        // Of all streams, only this one's name is known by now.
        let trace = self.path_of(TRACE_STREAM);
        if claimant.is_traced && (trace.is_file() || trace.is_dir()) {
            let opened = File::options().write(true).open(&trace);
            opened.map_err(|error| at(&trace, error))?;
        }
        Ok(())
    }
}

pub(super) fn refusal(error: io::Error) -> RunError {
    RunError::Input(match error.kind() {
        ErrorKind::AlreadyExists => format!("{error}: choose another folder"),
        _ => format!("cannot write to {error}"),
    })
}
