//! `models`: what can be run, and with which parameters.

use clap::Args;
use serde_json::{Value, json};

use crate::cli::catalog::{Catalog, Entry};
use crate::cli::error::{Error, brief};
use crate::cli::summary::leaves;
use crate::cli::terminal;

#[derive(Args)]
pub struct Models {
    /// List only this model
    model: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Models {
    pub fn main(self, catalog: &Catalog) -> Result<(), Error> {
        let entries = match &self.model {
            Some(name) => vec![catalog.find(name).map_err(Error::input)?],
            None => catalog.entries.iter().collect(),
        };
        let listings = entries.into_iter().map(Listing::of);
        let listings = listings
            .collect::<Result<Vec<_>, _>>()
            .map_err(Error::failed)?;
        if self.json {
            return terminal::print_listing(format_args!("{}\n", json!({ "models": listings })));
        }
        let texts: Vec<_> = listings.iter().map(Listing::text).collect();
        terminal::print_listing(texts.join("\n"))
    }
}

#[derive(serde::Serialize)]
pub struct Listing {
    name: String,
    about: String,
    end: Option<f64>,
    pub parameters: Vec<Row>,
}

#[derive(serde::Serialize)]
pub struct Row {
    pub name: String,
    pub default: Value,
    unit: &'static str,
    about: &'static str,
}

impl Listing {
    pub fn of(entry: &Entry) -> Result<Self, String> {
        let ((values, end), described) = ((entry.defaults)(), &entry.parameters);
        let values = values?;
        let rows = leaves(&values)
            .into_iter()
            .filter(|(name, _)| !name.is_empty());
        let rows = rows.map(|(name, default)| {
            // A nested field without a description of its own has its parent's.
            let mut paths =
                std::iter::successors(Some(&*name), |path| Some(path.rsplit_once('.')?.0));
            let found = paths.find_map(|path| described.iter().find(|known| known.name == path));
            let (unit, about) = found.map_or(("", ""), |found| (found.unit, found.about));
            Row {
                name,
                default: default.clone(),
                unit,
                about,
            }
        });
        // A model may leave out those that are not set.
        let is_left_out = |name: &str| values.get(name.split('.').next().unwrap_or(name)).is_none();
        let unset = described
            .iter()
            .filter(|known| is_left_out(known.name))
            .map(|known| Row {
                name: known.name.to_owned(),
                default: Value::Null,
                unit: known.unit,
                about: known.about,
            });
        Ok(Self {
            name: entry.name.clone(),
            about: entry.about.clone(),
            end,
            parameters: rows.chain(unset).collect(),
        })
    }

    fn text(&self) -> String {
        let mut rows = Vec::new();
        for Row {
            name,
            default,
            unit,
            about,
        } in &self.parameters
        {
            let default = match default {
                Value::Null => "none".to_owned(),
                Value::String(text) if !text.is_empty() => text.clone(),
                _ => default.to_string(),
            };
            rows.push([
                name.clone(),
                format!("{} {unit}", brief(&default)),
                (*about).to_owned(),
            ]);
        }
        let end = self.end.map_or("none".to_owned(), |end| end.to_string());
        rows.push(["--end".to_owned(), end, String::new()]);
        let title = format!("{}: {}", self.name, self.about);
        format!(
            "{}\n{}",
            title.trim_end_matches(": "),
            terminal::columns(&rows)
        )
    }
}
