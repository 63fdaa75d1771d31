//! Reads a TOML file into nodes that know their lines.

use std::io::Read;
use std::path::Path;
use std::rc::Rc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::cli::error::brief;
use crate::cli::parameters::{self, Kind, MOST_DEPTH, Node, Origin};
use crate::os::copies;

const SIZE_LIMIT: u64 = 4 << 20;

pub fn load(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    copies::open(path)?
        .take(SIZE_LIMIT + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() as u64 > SIZE_LIMIT {
        return Err(std::io::Error::other("the file may have at most 4 MiB"));
    }
    Ok(bytes)
}

/// A file's text, and where its lines start.
pub struct Source<'a> {
    name: Rc<str>,
    text: &'a str,
    starts: Vec<usize>,
}

impl<'a> Source<'a> {
    pub fn new(name: &str, text: &'a str) -> Self {
        let starts = text.match_indices('\n').map(|(end, _)| end + 1);
        Self {
            name: name.into(),
            text,
            starts: std::iter::once(0).chain(starts).collect(),
        }
    }

    fn line(&self, offset: usize) -> usize {
        self.starts.partition_point(|start| *start <= offset)
    }

    fn origin(&self, offset: usize) -> Origin {
        Origin::File {
            name: self.name.clone(),
            line: self.line(offset),
        }
    }

    pub fn parse(&self) -> Result<Vec<(String, Node)>, String> {
        let table = DeTable::parse(self.text).map_err(|error| {
            let Some(span) = error.span() else {
                return format!("{}: {}", self.name, error.message());
            };
            let line = self
                .text
                .lines()
                .nth(self.line(span.start) - 1)
                .unwrap_or_default();
            // It looks like a space, so the parser's own message would puzzle.
            let why = match line.contains('\u{a0}') {
                true => format!("{} (the line has a no-break space)", error.message()),
                false => error.message().to_owned(),
            };
            self.origin(span.start)
                .blame(format_args!("{why}, in `{}`", brief(line.trim())))
        })?;
        self.fields(table.get_ref(), 0)
    }

    fn fields(&self, table: &DeTable, depth: usize) -> Result<Vec<(String, Node)>, String> {
        let mut fields: Vec<_> = table.iter().collect();
        fields.sort_by_key(|(key, _)| key.span().start);
        let fields = fields.into_iter();
        fields
            .map(|(key, value)| Ok((key.get_ref().to_string(), self.node(value, depth)?)))
            .collect()
    }

    fn node(&self, value: &Spanned<DeValue>, depth: usize) -> Result<Node, String> {
        let origin = self.origin(value.span().start);
        if depth > MOST_DEPTH {
            return Err(origin.blame(parameters::too_deep()));
        }
        let kind = match value.get_ref() {
            DeValue::String(text) => Kind::String(text.to_string()),
            DeValue::Datetime(date) => Kind::String(date.to_string()),
            DeValue::Integer(integer) => Kind::Word(integer.to_string()),
            DeValue::Float(float) => Kind::Word(float.as_str().to_owned()),
            DeValue::Boolean(truth) => Kind::Word(truth.to_string()),
            DeValue::Array(items) => Kind::List(
                items
                    .iter()
                    .map(|item| self.node(item, depth + 1))
                    .collect::<Result<_, _>>()?,
            ),
            DeValue::Table(table) => Kind::Table(self.fields(table, depth + 1)?),
        };
        Ok(Node { kind, origin })
    }
}
