//! Writes to standard output and standard error, either of which may be closed or full.

use std::fmt;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::path::PathBuf;

use super::error::Error;

/// Writes a result to standard output. Unlike `print!`, it does not panic on a closed pipe.
pub fn print(text: impl fmt::Display) -> Result<(), Error> {
    write(text).map_err(refused)
}

/// As [`print`], for text that costs nothing to make again: a reader may leave early.
pub fn print_listing(text: impl fmt::Display) -> Result<(), Error> {
    match write(text) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(refused(error)),
        _ => Ok(()),
    }
}

fn write(text: impl fmt::Display) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.to_string().as_bytes())?;
    out.flush()
}

fn refused(error: io::Error) -> Error {
    Error::failed(format_args!("cannot write to standard output: {error}"))
}

/// Writes `label: message` to standard error.
pub fn say(label: &str, message: impl fmt::Display) {
    // Another node's progress bar may be on this line.
    let is_smart =
        io::stderr().is_terminal() && std::env::var_os("TERM").is_some_and(|term| term != "dumb");
    let erase = if is_smart { "\r\x1b[2K" } else { "" };
    let line = format!("{erase}{label}: {}\n", harmless(&message.to_string()));
    // There is nowhere left to report a failure.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Escapes what a terminal would take for a command.
pub fn harmless(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match c.is_control() && c != '\n' {
            true => shown.extend(c.escape_debug()),
            false => shown.push(c),
        }
    }
    shown
}

/// The name by which the user called this program.
pub fn program_name() -> String {
    let path = PathBuf::from(super::program::arguments().next().unwrap_or_default());
    path.file_stem()
        .map_or("model".into(), |name| name.to_string_lossy().into_owned())
}

/// The words as a shell would need them.
pub fn command_line(words: impl Iterator<Item = String>) -> String {
    words.map(quoted).collect::<Vec<_>>().join(" ")
}

fn quoted(word: String) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_=.,/:+".contains(c);
    match word.chars().all(is_plain) {
        true => word,
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// Lines up rows in columns, each row indented by two spaces.
pub fn columns(rows: &[impl AsRef<[String]>]) -> String {
    const WIDEST: usize = 32;
    let width_of = |column: usize| {
        let widths = rows.iter().map(|row| row.as_ref()[column].chars().count());
        widths.filter(|width| *width <= WIDEST).max().unwrap_or(0)
    };
    let widths: Vec<_> = (0..rows.first().map_or(0, |row| row.as_ref().len()))
        .map(width_of)
        .collect();
    let mut text = String::new();
    for row in rows {
        let cells = row
            .as_ref()
            .iter()
            .zip(widths.iter().copied())
            .filter(|(cell, width)| *width > 0 || !cell.is_empty());
        let line: String = cells
            .map(|(cell, width)| format!("  {cell:width$}"))
            .collect();
        text.extend([&harmless(line.trim_end()), "\n"]);
    }
    text
}

/// The last line of a table that leaves so many rows out.
pub fn more(rows: usize) -> String {
    match rows {
        0 => String::new(),
        more => format!("  and {more} more, which --json prints\n"),
    }
}

/// `1234567` as `1,234,567`.
pub fn count(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

/// `1234567.0` as `1.23 M`.
pub fn rate(rate: f64) -> String {
    match rate {
        1e6.. => format!("{:.2} M", rate / 1e6),
        1e4.. => format!("{:.1} k", rate / 1e3),
        _ => format!("{rate:.0}"),
    }
}

/// A number to six significant digits, with no trailing zeros.
pub fn short(number: f64) -> String {
    match format!("{number:.5e}").parse().unwrap_or(number) {
        _ if (1e5..1e15).contains(&number.abs()) => format!("{number:.0}"),
        rounded if rounded == 0.0 || (1e-4..1e15).contains(&rounded.abs()) => rounded.to_string(),
        rounded => format!("{rounded:e}"),
    }
}
