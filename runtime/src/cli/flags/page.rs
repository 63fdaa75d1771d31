//! `--report`: the page with a run's or a study's answer, and with where the time went.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::cli::error::Error;
use crate::cli::report::page::{self, Page};
use crate::cli::report::statistics;
use crate::cli::report::study::{Findings, StudyPage};
use crate::cli::summary::Finished;
use crate::cli::terminal;
use crate::cli::terminal::program_name;

/// The page shows this many characters of the command.
const LONGEST_COMMAND: usize = 1000;

pub struct PageFile {
    path: PathBuf,
    is_virtual: bool,
    preempts: bool,
}

impl PageFile {
    /// Makes sure before the run that the page can be written, over nothing but an earlier one.
    pub fn new(path: PathBuf, is_virtual: bool, preempts: bool) -> Result<Self, Error> {
        check(&path).map_err(|why| Error::input(refusal(&path, &why)))?;
        Ok(Self {
            path,
            is_virtual,
            preempts,
        })
    }

    pub fn write(&self, model: &str, report: &Finished) -> Result<(), Error> {
        let command = command();
        let page = Page {
            model,
            command: &command,
            ending: &format!("The run {}.", report.ending()),
            time: report.summary.time,
            stats: &report.summary.stats,
            diagnosis: &report.summary.diagnosis,
            breakdown: report.breakdown.as_ref().expect("the run was asked for it"),
            is_virtual: self.is_virtual,
            results: &report.results,
            plots: &report.plots,
            statistics: &report.statistics,
            statistics_heading: &statistics::heading(&report.summary, &report.statistics),
            preempts: self.preempts,
        };
        self.save(page.to_string())
    }

    pub fn write_study(&self, findings: &Findings) -> Result<(), Error> {
        self.save(
            StudyPage {
                findings,
                command: &command(),
            }
            .to_string(),
        )
    }

    fn save(&self, page: String) -> Result<(), Error> {
        fs::write(&self.path, page).map_err(|why| Error::failed(refusal(&self.path, &why)))
    }
}

fn command() -> String {
    let arguments = crate::cli::program::arguments().skip(1);
    let arguments = arguments.map(|word| word.to_string_lossy().into_owned());
    let mut command = terminal::command_line(std::iter::once(program_name()).chain(arguments));
    if let Some((end, _)) = command.char_indices().nth(LONGEST_COMMAND) {
        command.replace_range(end.., "…");
    }
    command
}

fn check(path: &Path) -> io::Result<()> {
    let Ok(found) = path.metadata() else {
        return File::create_new(path).and_then(|_| fs::remove_file(path));
    };
    // Opening a pipe now would wait for its reader, and closing it would end that.
    if !found.is_file() && !found.is_dir() {
        return Ok(());
    }
    let mut start = Vec::new();
    let file = OpenOptions::new().read(true).write(true).open(path)?;
    file.take(page::START.len() as u64)
        .read_to_end(&mut start)?;
    match start.is_empty() || start == page::START.as_bytes() {
        true => Ok(()),
        false => Err(io::Error::other(
            "the file exists, and is not an earlier report",
        )),
    }
}

fn refusal(path: &Path, why: &io::Error) -> String {
    format!("cannot write the report to {}: {why}", path.display())
}
