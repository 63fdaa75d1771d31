//! The names of the classes, and of the exits.

use std::collections::HashMap;

use peekwarp::toolkit::{Row, Table};
use peekwarp::{Error, Result};

use super::Tables;
use crate::names::{Names, spelling};
use crate::queueing::rules::ClassId;

const MOST_LABELS: usize = 1000;
/// What pandas and R write in an empty cell.
const EMPTY: [&str; 7] = ["na", "n/a", "<na>", "nan", "-", "–", "—"];

#[derive(Default)]
pub struct Labels {
    pub names: Vec<String>,
    /// By spelling.
    ids: HashMap<String, u16>,
}

impl Labels {
    /// Whether there was room for it.
    fn add(&mut self, name: &str) -> bool {
        self.ids.entry(spelling(name)).or_insert_with(|| {
            self.names.push(name.to_owned());
            (self.names.len() - 1) as u16
        });
        self.names.len() <= MOST_LABELS
    }

    pub fn get(&self, name: &str) -> Option<u16> {
        self.ids.get(&spelling(name)).copied()
    }

    /// Those of the table of classes. With no such table, the schedule and the routes bring them in.
    pub fn classes(tables: &Tables) -> Result<Self> {
        fn add_all<R>(
            labels: &mut Labels,
            table: Option<&Table<R>>,
            column: &str,
            name: fn(&R) -> Option<&str>,
        ) -> Result<()> {
            let mut rows = table.into_iter().flat_map(Table::rows);
            match rows.find(|row| name(row).is_some_and(|name| !labels.add(name))) {
                Some(row) => Err(row.refuse(
                    column,
                    format_args!("one class too many: there may be {}", MOST_LABELS - 1),
                )),
                None => Ok(()),
            }
        }
        let mut labels = Self::default();
        labels.add("");
        add_all(&mut labels, tables.classes.as_ref(), "class", |row| {
            Some(&row.class)
        })?;
        if tables.classes.is_none() {
            add_all(&mut labels, tables.schedule.as_ref(), "class", |row| {
                filled(&row.class)
            })?;
            add_all(&mut labels, tables.routes.as_ref(), "becomes", |row| {
                filled(&row.becomes)
            })?;
        }
        Ok(labels)
    }

    pub fn exits(names: &[String], stations: &Names) -> Result<Self> {
        let mut labels = Self::default();
        for name in names.iter().map(|name| name.trim()) {
            let why = match () {
                () if name.is_empty() => "is no name",
                () if stations.get(name).is_some() => "is also a station",
                () if !labels.add(name) => "is one too many",
                () => continue,
            };
            return Err(Error::new(format_args!("{name:?} in `exits` {why}")));
        }
        Ok(labels)
    }

    /// The class in a cell, unless that is empty.
    pub fn class_in<R>(
        &self,
        cell: &Option<String>,
        row: &Row<R>,
        column: &str,
    ) -> Result<Option<ClassId>> {
        match cell.as_deref().and_then(|name| self.get(name)) {
            None if filled(cell).is_some() => {
                let known = self.names[1..]
                    .iter()
                    .take(20)
                    .map(|name| format!("{name:?}"));
                let known = match known.collect::<Vec<_>>().join(", ") {
                    none if none.is_empty() => {
                        "the parameter `classes` names their table".to_owned()
                    }
                    known => format!("there are {known}"),
                };
                Err(row.refuse(column, format_args!("an unknown class: {known}")))
            }
            class => Ok(class),
        }
    }
}

/// The text of a cell that may be empty.
pub fn filled(cell: &Option<String>) -> Option<&str> {
    cell.as_deref()
        .filter(|text| !EMPTY.contains(&&*text.to_lowercase()))
}
