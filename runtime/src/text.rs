//! From a file's bytes to its text.

/// UTF-8 or UTF-16, with any line ends. The error starts with its line.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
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
    Ok(text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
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
                assert_eq!(decode(bytes).unwrap(), clean);
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        assert!(
            decode(b"a = 1\nb = \"caf\xe9\"")
                .unwrap_err()
                .starts_with("2: ")
        );
    }
}
