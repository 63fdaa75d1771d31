//! Scenario files: a model's name, its parameters, the end and the seed, in TOML.

use std::path::{Path, PathBuf};

use super::source::{Source, load};
use crate::cli::catalog::{Catalog, Entry};
use crate::cli::error::unknown;
use crate::cli::experiment::{Seeds, Sweep};
use crate::cli::parameters::{self, Kind, Node};
use peekwarp_driver::decode_text;

const VERSION: u32 = 1;
const KEYS: [&str; 8] = [
    "version",
    "model",
    "end",
    "warm_up",
    "seed",
    "seeds",
    "sweep",
    "parameters",
];

#[derive(Default)]
pub struct Scenario {
    pub parameters: Node,
    pub end: Option<f64>,
    pub warm_up: Option<f64>,
    pub seed: Option<u64>,
    /// Where the model's relative paths start.
    pub directory: PathBuf,
    pub design: Design,
}

/// The runs of a study.
#[derive(Default)]
pub struct Design {
    pub seeds: Option<Seeds>,
    pub sweeps: Vec<Sweep>,
}

impl Design {
    pub fn is_empty(&self) -> bool {
        self.seeds.is_none() && self.sweeps.is_empty()
    }

    /// Takes in the entries of `[sweep]`, whose keys may be dotted.
    fn add_sweeps(&mut self, path: &str, node: &Node) -> Result<(), String> {
        let text = |node: &Node| match &node.kind {
            Kind::Word(text) | Kind::String(text) if !path.is_empty() => Ok(text.clone()),
            _ => Err(node.origin.blame(
                "`[sweep]` gives each key a list such as [2, 5], or text such as \"9..12\"",
            )),
        };
        let sweep = match &node.kind {
            Kind::Table(entries) => {
                let path = |name: &str| {
                    if path.is_empty() {
                        name.to_owned()
                    } else {
                        format!("{path}.{name}")
                    }
                };
                return entries
                    .iter()
                    .try_for_each(|(name, node)| self.add_sweeps(&path(name), node));
            }
            Kind::List(items) if !items.is_empty() => Sweep {
                key: path.to_owned(),
                values: items.iter().map(text).collect::<Result<_, _>>()?,
            },
            _ => format!("{path}={}", text(node)?)
                .parse()
                .map_err(|why| node.origin.blame(why))?,
        };
        self.sweeps.push(sweep);
        Ok(())
    }
}

impl Scenario {
    pub fn read<'a>(path: &Path, catalog: &'a Catalog) -> Result<(&'a Entry, Self), String> {
        let name = path.display().to_string();
        let bytes = load(path).map_err(|why| format!("cannot read {name}: {why}"))?;
        let text = decode_text(&bytes).map_err(|why| format!("{name}:{why}"))?;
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
        for (key, time) in [
            ("end", &mut scenario.end),
            ("warm_up", &mut scenario.warm_up),
        ] {
            let Some(node) = field(key) else { continue };
            let value: f64 = parameters::value(key, node)?;
            if value.is_nan() || value < 0.0 {
                return Err(node
                    .origin
                    .blame(format_args!("`{key}` is {value}, and must be 0 or more")));
            }
            *time = Some(value);
        }
        scenario.seed = field("seed")
            .map(|node| parameters::value("seed", node))
            .transpose()?;
        if let Some(node) = field("seeds") {
            let range = match &node.kind {
                Kind::String(range) => range,
                _ => "",
            };
            let blame = |why| node.origin.blame(format_args!("`seeds`: {why}, in quotes"));
            scenario.design.seeds = Some(range.parse().map_err(blame)?);
        }
        if let Some(node) = field("sweep") {
            scenario.design.add_sweeps("", node)?;
        }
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
