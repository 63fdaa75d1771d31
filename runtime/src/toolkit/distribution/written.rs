//! A distribution in a table, whose arguments may be written as the file's other numbers are.

use super::parse;
use crate::toolkit::number::{self, Mark, Reading};

/// A cell's text, in which a mark between two digits may be a decimal one.
pub struct Written<'a> {
    name: &'a str,
    /// With a semicolon, if a comma is a mark within a number.
    arguments: String,
    /// Whether its commas were taken to part arguments, though only some have a space after them.
    has_uneven_commas: bool,
}

/// The text that a distribution is parsed from, and what is in doubt about it.
pub struct Plain {
    pub text: String,
    pub doubt: Option<String>,
}

impl<'a> Written<'a> {
    /// `None` unless it is a distribution whose arguments are numbers.
    pub fn new(text: &'a str) -> Option<Self> {
        let (name, inside) = text.strip_suffix(')')?.split_once('(')?;
        let is_named = |known: &str| known.eq_ignore_ascii_case(name.trim());
        if is_named("samples") || !parse::names().any(is_named) {
            return None;
        }
        let mut written = Self {
            name,
            arguments: inside.to_owned(),
            has_uneven_commas: false,
        };
        if inside.contains(',') && !inside.contains(';') {
            let with_marks = inside.replace(", ", "; ") + ";";
            let fits = parse::parse(&format!("{name}({with_marks})")).is_ok();
            match parse::parse(text) {
                Ok(_) => {
                    written.has_uneven_commas =
                        fits && with_marks.contains(',') && inside.contains(", ")
                }
                Err(_) if fits => written.arguments = with_marks,
                Err(_) => {}
            }
        }
        Some(written)
    }

    /// Its numbers and the text between them, in order.
    pub fn pieces(&self) -> impl Iterator<Item = &str> {
        let has_marks = self.arguments.contains(';');
        let is_numeral = move |c: char| c.is_ascii_digit() || c == '.' || c == ',' && has_marks;
        let mut rest = &*self.arguments;
        std::iter::from_fn(move || {
            let kind = is_numeral(rest.chars().next()?);
            let end = rest.find(|c| is_numeral(c) != kind);
            let (piece, after) = rest.split_at(end.unwrap_or(rest.len()));
            rest = after;
            Some(piece)
        })
    }

    /// Whether it has a number such as `1.200`.
    pub fn needs_mark(&self) -> bool {
        self.pieces()
            .any(|piece| matches!(number::read(piece), Reading::Either { .. }))
    }

    /// `mark` is that of the file's other numbers. Where they show none, any mark is a decimal one.
    pub fn plain(&self, mark: Option<Mark>, has_commas: bool) -> Plain {
        let mut doubt = self.has_uneven_commas.then(|| {
            "has commas that are all taken to part values; with decimal commas, part values by `;`".to_owned()
        });
        let mark = number::common_mark(self.pieces()).or(mark);
        let mut text = format!("{}(", self.name);
        for piece in self.pieces() {
            let Reading::Either { point, comma } = number::read(piece) else {
                text += piece;
                continue;
            };
            let (small, large) = (point.min(comma), point.max(comma));
            let own = if piece.contains('.') {
                Mark::Point
            } else {
                Mark::Comma
            };
            let (value, other) = match mark.unwrap_or(own) == own {
                true => (small, format!("{large}")),
                false => (large, format!("{small:.4}")),
            };
            if mark.or(has_commas.then_some(Mark::Point)) != Some(own) {
                doubt = Some(format!(
                    "has {piece}, which is read as {value}; if that is wrong, write {other}"
                ));
            }
            text += &value.to_string();
        }
        Plain {
            text: text + ")",
            doubt,
        }
    }
}
