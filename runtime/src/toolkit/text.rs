//! From a data file's bytes to its text, and what is said of a place in it.

use std::fmt::Display;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::error::{Error, Result};

/// How pandas, R, databases and people say that there is no value.
const MISSING: [&str; 9] = ["NA", "N/A", "<NA>", "NaN", "null", "None", "-", "–", "—"];

pub fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// As much of a cell as a message shows.
pub fn start_of(cell: &str) -> String {
    cell.chars().take(60).collect()
}

pub fn refuse(file: &Path, line: u64, why: impl Display) -> Error {
    Error::new(format_args!("{}, line {line}: {why}", file.display()))
}

/// Decodes UTF-8, UTF-16 or Windows-1252, and ends every line with `\n`.
pub fn decode(file: &Path, bytes: &[u8]) -> Result<String> {
    text_of(bytes).map_err(|why| Error::new(format_args!("{}: {why}", file.display())))
}

fn text_of(bytes: &[u8]) -> Result<String, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("this is a workbook that cannot be read here; save it as CSV".to_owned());
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    let text = text.filter(|text| !text.contains('\0'));
    let text = text.ok_or_else(|| {
        format!(
            "this is not valid {} text; save it as CSV in UTF-8",
            encoding.name()
        )
    })?;
    // An accent may be stored apart from its letter, and names must match all the same.
    let text = if is_nfc(&text) {
        text
    } else {
        text.nfc().collect()
    };
    // Some old programs end a file with Ctrl-Z.
    Ok(text
        .trim_end_matches('\x1a')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        + "\n")
}
