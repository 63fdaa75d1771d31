//! Scenario files: a model's name, its parameters, the end and the seed, in TOML.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::catalog::{Catalog, Entry};
use super::error::{brief, unknown};
use super::parameters::{self, Kind, MOST_DEPTH, Node, Origin};
use crate::text::decode;

const VERSION: u32 = 1;
const SIZE_LIMIT: u64 = 4 << 20;
const KEYS: [&str; 5] = ["version", "model", "end", "seed", "parameters"];

#[derive(Default)]
pub struct Scenario {
    pub parameters: Node,
    pub end: Option<f64>,
    pub seed: Option<u64>,
    /// Where the model's relative paths start.
    pub directory: PathBuf,
}

impl Scenario {
    pub fn read<'a>(path: &Path, catalog: &'a Catalog) -> Result<(&'a Entry, Self), String> {
        let name = path.display().to_string();
        let bytes = load(path).map_err(|why| format!("cannot read {name}: {why}"))?;
        let text = decode(&bytes).map_err(|why| format!("{name}:{why}"))?;
        let fields = Source::new(&name, &text).parse()?;
        let field = |key: &str| {
            fields
                .iter()
                .find(|(name, _)| name == key)
                .map(|(_, node)| node)
        };
        // First, since a later version may have keys that this one lacks.
        if let Some(node) = field("version") {
            let version: u32 = parameters::value("version", node)?;
            if version != VERSION {
                return Err(node.origin.blame(format_args!(
                    "the scenario has version {version}, and this program reads version {VERSION}"
                )));
            }
        }
        if let Some((key, node)) = fields.iter().find(|(key, _)| !KEYS.contains(&&**key)) {
            let unknown = unknown("key", key, &KEYS);
            return Err(node.origin.blame(format_args!(
                "{unknown} (a model's parameters go under `[parameters]`)"
            )));
        }
        let entry = match field("model") {
            Some(node) => catalog
                .find(&parameters::value::<String>("model", node)?)
                .map_err(|why| node.origin.blame(why))?,
            None => catalog.only().ok_or_else(|| {
                let example = catalog.names().first().copied().unwrap_or_default();
                format!(
                    "{name}: the scenario names no model: begin it with, say, model = \"{example}\""
                )
            })?,
        };
        let mut scenario = Self {
            directory: path.parent().unwrap_or(path).to_owned(),
            ..Self::default()
        };
        if let Some(node) = field("end") {
            let end: f64 = parameters::value("end", node)?;
            if end.is_nan() || end < 0.0 {
                return Err(node
                    .origin
                    .blame(format_args!("`end` is {end}, and must be 0 or more")));
            }
            scenario.end = Some(end);
        }
        scenario.seed = field("seed")
            .map(|node| parameters::value("seed", node))
            .transpose()?;
        if let Some(node) = field("parameters") {
            if !matches!(node.kind, Kind::Table(_)) {
                return Err(node
                    .origin
                    .blame("`parameters` must be a table: write `[parameters]`"));
            }
            scenario.parameters = node.clone();
        }
        Ok((entry, scenario))
    }
}

pub fn load(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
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
