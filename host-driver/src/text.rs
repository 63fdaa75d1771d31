//! Reads the small text files that describe a cluster.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::{Error, Result};

const LIMIT: u64 = 1 << 20;

/// The content of a file of at most 1 MiB. `what` names the file in errors.
pub fn read_bytes(what: &str, path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let problem =
        match File::open(path).and_then(|file| file.take(LIMIT + 1).read_to_end(&mut bytes)) {
            Ok(length) if length as u64 <= LIMIT => return Ok(bytes),
            Ok(_) => "it is larger than 1 MiB".into(),
            Err(error) => error.to_string(),
        };
    Err(Error::input(format!(
        "cannot read the {what} {}: {problem}",
        path.display()
    )))
}

/// Reads a text file and parses it. The file's name is put before any error.
pub fn parse_file<T>(what: &str, path: &Path, parse: impl Fn(&str) -> Result<T>) -> Result<T> {
    let bytes = read_bytes(what, path)?;
    // Comments may be in any encoding.
    let text = decode(&bytes).unwrap_or_else(|| String::from_utf8_lossy(&bytes).into());
    parse(&text).map_err(|error| Error::new(error.kind(), format!("{}: {error}", path.display())))
}

/// Decodes UTF-8 or UTF-16, with or without a byte order mark.
pub fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, []) = bytes.as_chunks() else {
            return None;
        };
        char::decode_utf16(pairs.iter().copied().map(unit))
            .collect::<Result<String, _>>()
            .ok()
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes)?,
        _ => str::from_utf8(bytes).ok()?.into(),
    };
    Some(text.trim_start_matches('\u{FEFF}').into())
}

/// The lines that say something, with their numbers, without `#` comments and outer spaces.
pub fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().flat_map(|line| line.split('\r'));
    let content = lines.map(|line| line.split('#').next().unwrap_or_default().trim());
    (1..).zip(content).filter(|(_, line)| !line.is_empty())
}

/// A user's text, made safe and short enough for an error message.
pub fn quote(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(60)];
    format!(
        "{shown:?}{}",
        if shown.len() < text.len() { "..." } else { "" }
    )
}
