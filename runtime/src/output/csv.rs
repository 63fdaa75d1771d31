//! Records as rows of CSV (RFC 4180, with LF for line ends).

use std::borrow::Cow;
use std::{fmt, io};

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::record::Record;
use crate::error::Number;

/// Values nested deeper than this stay in one cell.
const MOST_DEPTH: usize = 16;

/// One stream's columns, which its first record fixes.
#[derive(Debug)]
pub struct Table {
    columns: Option<Vec<String>>,
    flattens: bool,
}

/// A column's name and its JSON.
type Cell<'a> = (Cow<'a, str>, &'a str);

impl Table {
    pub fn new(flattens: bool) -> Self {
        Self {
            columns: None,
            flattens,
        }
    }

    /// Goes on with a file that has these columns.
    pub fn with_columns(self, columns: Option<Vec<String>>) -> Self {
        Self { columns, ..self }
    }

    pub fn columns(&self) -> Option<Vec<String>> {
        self.columns.clone()
    }

    /// Appends the record's row to `out`, after the header if it is the first.
    pub fn write(&mut self, record: &Record, out: &mut String) -> io::Result<()> {
        let mut cells = Vec::with_capacity(self.columns.as_ref().map_or(0, Vec::len));
        for (name, json) in top_level(record.json())? {
            self.flatten(name, json, 1, &mut cells)?;
        }
        let columns = self.columns.get_or_insert_with(|| {
            let columns: Vec<_> = cells.iter().map(|(name, _)| name.to_string()).collect();
            write_line(out, &columns, |out, name| write_text(out, name));
            columns
        });
        let mut row = vec![None; columns.len()];
        for (place, (name, json)) in cells.iter().enumerate() {
            let is_free = |&column: &usize| columns[column] == *name && row[column].is_none();
            match (place..columns.len())
                .chain(0..place.min(columns.len()))
                .find(is_free)
            {
                Some(column) => row[column] = Some(*json),
                None if *json == "null" => {}
                None => return Err(misfit(record, name)),
            }
        }
        write_line(out, &row, |out, json| {
            write_value(out, json.unwrap_or("null"))
        });
        Ok(())
    }

    fn flatten<'a>(
        &self,
        name: Cow<'a, str>,
        json: &'a str,
        depth: usize,
        cells: &mut Vec<Cell<'a>>,
    ) -> io::Result<()> {
        let is_column = || self.columns.iter().flatten().any(|column| *column == name);
        if self.flattens && json.starts_with('{') && depth < MOST_DEPTH && !is_column() {
            let Fields(fields) = serde_json::from_str(json)?;
            let is_whole = match &fields[..] {
                [] => self.columns.is_none(),
                // An enum's variant: the next record may have another.
                [(variant, _)] => self.columns.is_none() && variant.starts_with(char::is_uppercase),
                _ => false,
            };
            if !is_whole {
                return fields.into_iter().try_for_each(|(field, json)| {
                    self.flatten(format!("{name}.{field}").into(), json, depth + 1, cells)
                });
            }
        }
        cells.push((name, json));
        Ok(())
    }
}

/// A struct's fields, a tuple's items by number, or the one column `value`.
fn top_level(json: &str) -> io::Result<Vec<Cell<'_>>> {
    if json.starts_with('[') {
        let items: Vec<&RawValue> = serde_json::from_str(json)?;
        let numbered = items.into_iter().enumerate();
        return Ok(numbered
            .map(|(place, item)| (place.to_string().into(), item.get()))
            .collect());
    }
    if json.starts_with('{') {
        let Fields(fields) = serde_json::from_str(json)?;
        if !matches!(&fields[..], [(variant, _)] if variant.starts_with(char::is_uppercase)) {
            return Ok(fields);
        }
    }
    Ok(vec![("value".into(), json)])
}

fn misfit(record: &Record, column: &str) -> io::Error {
    let why = format!(
        "the record at time {} has the column `{}`, which the stream's first record lacks: give \
         each shape of record its own stream, or use the format jsonl",
        Number(record.time()),
        column.escape_debug()
    );
    io::Error::new(io::ErrorKind::InvalidData, why)
}

fn write_line<T>(out: &mut String, cells: &[T], write: impl Fn(&mut String, &T)) {
    let start = out.len();
    for (place, cell) in cells.iter().enumerate() {
        out.extend((place > 0).then_some(','));
        write(out, cell);
    }
    // Readers skip an empty line.
    out.push_str(if out.len() == start { "\"\"\n" } else { "\n" });
}

fn write_value(out: &mut String, json: &str) {
    match json.as_bytes().first() {
        Some(b'n') => {}
        Some(b'"' | b'[' | b'{') => match serde_json::from_str::<Text>(json) {
            Ok(Text(text)) => write_text(out, &text),
            Err(_) => write_text(out, json),
        },
        _ => out.push_str(json),
    }
}

pub fn write_text(out: &mut String, text: &str) {
    // A spreadsheet runs such a cell as a formula, unless an apostrophe comes first.
    let start = text.trim_start_matches(|c: char| c == '\'' || c.is_whitespace());
    let is_number = text.starts_with('-') && text.parse::<f64>().is_ok();
    let is_formula = start.starts_with(['=', '+', '-', '@']) && !is_number;
    // Some spreadsheets also split at semicolons and tabs.
    let quote = text
        .contains([',', '"', '\n', '\r', ';', '\t'])
        .then_some('"');
    out.extend(quote);
    out.extend(is_formula.then_some('\''));
    out.push_str(&text.replace('"', "\"\""));
    out.extend(quote);
}

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's fields, in order and unparsed.
struct Fields<'a>(Vec<Cell<'a>>);

impl<'a> Deserialize<'a> for Fields<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Fields(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Fields<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((Text(name), json)) = map.next_entry::<_, &RawValue>()? {
            self.0.push((name, json.get()));
        }
        Ok(self)
    }
}
