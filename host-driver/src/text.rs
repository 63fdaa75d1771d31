//! Reads the small text files that describe a cluster.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::{Error, Result};

/// Room for a line of 64 bytes for each of the most nodes.
const LIMIT: u64 = 4 << 20;

/// The content of a file of at most 4 MiB. `what` names the file in errors.
pub fn read_bytes(what: &str, path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let problem =
        match File::open(path).and_then(|file| file.take(LIMIT + 1).read_to_end(&mut bytes)) {
            Ok(length) if length as u64 <= LIMIT => return Ok(bytes),
            Ok(_) => "it is larger than 4 MiB".into(),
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
    let text = decode_text(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into());
    parse(&text).map_err(|error| Error::new(error.kind(), format!("{}: {error}", path.display())))
}

/// Decodes UTF-8 or UTF-16, and ends every line with `\n`. The error starts with its line.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    Ok(decode(bytes)?.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The secret in a key file: as UTF-8 with its own line ends if it is text, or else as it is.
pub fn decode_secret(bytes: Vec<u8>) -> Vec<u8> {
    // Random bytes can start like UTF-16 with no byte order mark, so that must start with ASCII.
    if matches!(bytes[..], [0x80..=0xff, 0, ..] | [0, 0x80..=0xff, ..]) {
        return bytes;
    }
    decode(&bytes).map_or(bytes, String::into_bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte order mark.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let mut text = String::new();
        for c in char::decode_utf16(pairs.iter().copied().map(unit)) {
            text.push(c.map_err(|_| text.clone())?);
        }
        if rest.is_empty() { Ok(text) } else { Err(text) }
    };
    // On failure, the text before the fault.
    let text: Result<String, String> = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => match bytes.utf8_chunks().next() {
            Some(chunk) if !chunk.invalid().is_empty() => Err(chunk.valid().to_owned()),
            chunk => Ok(chunk.map_or("", |chunk| chunk.valid()).to_owned()),
        },
    };
    let text = text.map_err(|before| {
        let line = before.matches('\n').count() + 1;
        format!("{line}: this is neither UTF-8 nor UTF-16 text: save the file as UTF-8")
    })?;
    Ok(text.trim_start_matches('\u{feff}').into())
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_ordinary_encoding_reads_alike() {
        let clean = "a = \"é𝄞\"\nb = 1\n";
        for text in [
            clean.to_owned(),
            format!("\u{feff}{}", clean.replace('\n', "\r\n")),
        ] {
            let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode_text(bytes).unwrap(), clean);
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        assert!(
            decode_text(b"a = 1\nb = \"caf\xe9\"")
                .unwrap_err()
                .starts_with("2: ")
        );
    }

    #[test]
    fn a_secret_keeps_its_line_ends_and_binary_bytes() {
        for secret in [&b"one\r\ntwo\r"[..], b"\xe9\0ab", b"\0\xe9ab", b"a\xff"] {
            assert_eq!(decode_secret(secret.into()), secret);
        }
    }
}
