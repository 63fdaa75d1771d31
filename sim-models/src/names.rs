//! The names in a user's table, by which another table refers to its rows.

use std::cell::OnceCell;
use std::collections::HashMap;

use peekwarp::toolkit::{Row, Table};
use peekwarp::{Error, Result};

pub struct Names<'a> {
    file: String,
    /// What a row is.
    noun: &'static str,
    /// Each name's id and line.
    rows: HashMap<&'a str, (u32, u64)>,
    /// By [`spelling`], the id of the one name that has it.
    alike: OnceCell<HashMap<String, Option<u32>>>,
}

/// Without what cannot be seen or is seldom meant: the letter case, and the kind and number of spaces.
pub fn spelling(name: &str) -> String {
    let words: Vec<_> = name.split_whitespace().collect();
    words.join(" ").to_lowercase()
}

impl<'a> Names<'a> {
    /// Numbers the rows, whose names are in the column `name`.
    pub fn of<R>(table: &'a Table<R>, noun: &'static str, name: fn(&R) -> &str) -> Result<Self> {
        let file = table.name().to_string();
        let mut rows = HashMap::with_capacity(table.rows().len());
        for (id, row) in (0..).zip(table.rows()) {
            if let Some((_, line)) = rows.insert(name(row.get()), (id, row.line())) {
                return Err(row.refuse("name", format_args!("a duplicate of line {line}")));
            }
            if name(&row).eq_ignore_ascii_case("total") {
                return Err(row.refuse(
                    "name",
                    format_args!("a sum and not a {noun}; delete its row"),
                ));
            }
        }
        if rows.is_empty() {
            return Err(Error::new(format_args!(
                "{file}: there is no {noun} below the header"
            )));
        }
        Ok(Self {
            file,
            noun,
            rows,
            alike: OnceCell::new(),
        })
    }

    /// The id of the `name` that stands in a column of `row`.
    pub fn find<R>(&self, name: &str, row: &Row<R>, column: &str) -> Result<u32> {
        match self.get(name) {
            Some(id) => Ok(id),
            None => Err(row.refuse(
                column,
                format_args!("an unknown {}: it is not in {}", self.noun, self.file),
            )),
        }
    }

    pub fn get(&self, name: &str) -> Option<u32> {
        let exact = self.rows.get(name).map(|(id, _)| *id);
        exact.or_else(|| self.find_alike(name))
    }

    pub fn file(&self) -> &str {
        &self.file
    }

    fn find_alike(&self, name: &str) -> Option<u32> {
        let alike = self.alike.get_or_init(|| {
            let mut alike = HashMap::new();
            for (name, (id, _)) in &self.rows {
                let entry = alike.entry(spelling(name));
                entry.and_modify(|only| *only = None).or_insert(Some(*id));
            }
            alike
        });
        *alike.get(&spelling(name))?
    }
}
