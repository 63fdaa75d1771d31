//! Reads the text of a `--set` value. It is TOML, except that strings need no quotes.

use toml::de::DeValue;

use super::node::{Kind, Node, Origin};
use super::{MOST_DEPTH, too_deep};
use crate::toolkit::distribution;

/// A quoted string loses its quotes. Anything else waits for its type.
pub fn value(text: &str) -> Kind {
    let parsed = text
        .starts_with(['"', '\''])
        .then(|| DeValue::parse(text).ok())
        .flatten();
    match parsed.as_ref().and_then(|value| value.get_ref().as_str()) {
        Some(string) => Kind::String(string.to_owned()),
        None => Kind::Untyped(text.to_owned()),
    }
}

/// `[a, b]` or `{a = 1}`, if the text is one of them.
pub fn group(text: &str, origin: &Origin) -> Result<Option<Kind>, String> {
    let text = text.trim();
    if !text.starts_with(['[', '{']) || split(text, &[','])?.len() > 1 {
        return Ok(None);
    }
    if let Some(inner) = text
        .strip_prefix('[')
        .and_then(|text| text.strip_suffix(']'))
    {
        return list(inner, origin).map(Some);
    }
    let Some(inner) = text
        .strip_prefix('{')
        .and_then(|text| text.strip_suffix('}'))
    else {
        return Ok(None);
    };
    let entries = items(inner)?.into_iter().map(|entry| {
        let key = split(entry, &['=', ':'])?[0];
        let rest = entry
            .get(key.len() + 1..)
            .ok_or("expected a table such as {a = 1, b = 2}")?;
        let name = match value(key.trim()) {
            Kind::String(name) => name,
            _ => key.trim().to_owned(),
        };
        Ok((name, node(rest, origin)))
    });
    entries
        .collect::<Result<_, String>>()
        .map(|entries| Some(Kind::Table(entries)))
}

/// `a, b`, with no brackets.
pub fn list(text: &str, origin: &Origin) -> Result<Kind, String> {
    Ok(Kind::List(
        items(text)?
            .into_iter()
            .map(|item| node(item, origin))
            .collect(),
    ))
}

fn node(text: &str, origin: &Origin) -> Node {
    Node {
        kind: value(text.trim()),
        origin: origin.clone(),
    }
}

pub fn items(text: &str) -> Result<Vec<&str>, String> {
    let mut items = split(text, &[','])?;
    items.pop_if(|last| last.trim().is_empty());
    Ok(items)
}

/// Splits at the separators that are outside all brackets, quotes and arguments of distributions.
fn split<'a>(text: &'a str, separators: &[char]) -> Result<Vec<&'a str>, String> {
    let (mut parts, mut start, mut depth) = (Vec::new(), 0, 0);
    let (mut quote, mut is_escaped, mut previous) = (None, false, ',');
    for (at, c) in text.char_indices() {
        match (quote, c) {
            (Some(_), _) if is_escaped => is_escaped = false,
            (Some('"'), '\\') => is_escaped = true,
            (Some(open), _) => quote = quote.filter(|_| c != open),
            (None, '(') if ends_in_distribution(&text[..at]) && text.rfind(')') > Some(at) => {
                quote = Some(')')
            }
            // An apostrophe inside a word opens nothing.
            (None, '"' | '\'') if ",=:[{".contains(previous) => quote = Some(c),
            (None, '[' | '{') if depth == MOST_DEPTH => return Err(too_deep()),
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => {
                depth = depth.checked_sub(1).ok_or("a bracket was never opened")?
            }
            (None, _) if depth == 0 && separators.contains(&c) => {
                parts.push(&text[start..at]);
                start = at + 1;
            }
            (None, _) => {}
        }
        if !c.is_whitespace() {
            previous = c;
        }
    }
    if depth > 0 || quote.is_some() {
        return Err("a bracket or a quote is not closed".to_owned());
    }
    parts.push(&text[start..]);
    Ok(parts)
}

fn ends_in_distribution(text: &str) -> bool {
    text.trim_end()
        .rsplit(|c: char| !c.is_alphanumeric())
        .next()
        .is_some_and(distribution::is_name)
}

/// A whole number in plain digits, however it was spelled: `1_000`, `0x10`, `5.0` or `1e6`.
pub fn whole(text: &str) -> Option<String> {
    /// A double holds every whole number below this.
    const EXACT: f64 = (1u64 << 53) as f64;
    let text = text.trim().replace('_', "");
    for (prefix, radix) in [("0x", 16), ("0o", 8), ("0b", 2)] {
        if let Some(digits) = text.strip_prefix(prefix) {
            return u128::from_str_radix(digits, radix)
                .ok()
                .map(|number| number.to_string());
        }
    }
    let digits = text.strip_prefix(['+', '-']).unwrap_or(&text);
    if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(text);
    }
    let number = text.parse::<f64>().ok()?;
    (number.fract() == 0.0 && number.abs() < EXACT).then(|| (number as i64).to_string())
}

pub fn truth(text: &str) -> Option<bool> {
    match &*text.trim().to_ascii_lowercase() {
        "true" | "on" | "yes" | "1" => Some(true),
        "false" | "off" | "no" | "0" => Some(false),
        _ => None,
    }
}
