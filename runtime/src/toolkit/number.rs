//! Numbers with a decimal point or a decimal comma, and perhaps digits in groups of three.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    Invalid,
    /// Its value, and the decimal mark that it gives away.
    Sure(f64, Option<Mark>),
    /// Its value under each decimal mark, as for `1,234`.
    Either {
        point: f64,
        comma: f64,
    },
}

/// Sums of numbers stay finite.
const LARGEST: f64 = 1e100;

/// A cell's number, or what the cell is instead. `mark` is that of the file's other numbers.
pub fn value(text: &str, mark: Option<Mark>, has_commas: bool) -> Result<f64, String> {
    let number = match (read(text), mark) {
        (Reading::Invalid, _) => return Err("not a number".to_owned()),
        (Reading::Sure(number, _), _) => number,
        (Reading::Either { point, .. }, Some(Mark::Point)) => point,
        (Reading::Either { comma, .. }, Some(Mark::Comma)) => comma,
        // Where commas part the values, a point is a decimal point.
        (Reading::Either { point, comma }, None) if has_commas && point.abs() < comma.abs() => {
            point
        }
        (Reading::Either { point, comma }, None) => {
            let (small, large) = (point.min(comma), point.max(comma));
            return Err(format!("ambiguous: write {large} or {small:.4}"));
        }
    };
    match number.abs() <= LARGEST {
        true => Ok(number),
        false => Err(format!("above the limit of {LARGEST:e}")),
    }
}

pub fn read(text: &str) -> Reading {
    let (text, unit) = text
        .strip_suffix('%')
        .map_or((text, 1.0), |rest| (rest.trim_end(), 100.0));
    let parse = |decimal, grouping| parse(text, decimal, grouping).map(|number| number / unit);
    match (parse('.', ','), parse(',', '.')) {
        (None, None) => Reading::Invalid,
        (Some(number), None) => Reading::Sure(number, Some(Mark::Point)),
        (None, Some(number)) => Reading::Sure(number, Some(Mark::Comma)),
        (Some(point), Some(comma)) if point == comma => Reading::Sure(point, None),
        (Some(point), Some(comma)) => Reading::Either { point, comma },
    }
}

/// The decimal mark that some of these numbers give away, unless others give away the other.
pub fn common_mark<'a>(numbers: impl Iterator<Item = &'a str>) -> Option<Mark> {
    let mut marks = numbers
        .filter(|text| text.contains(['.', ',']))
        .filter_map(|text| match read(text) {
            Reading::Sure(_, mark) => mark,
            _ => None,
        });
    marks
        .next()
        .filter(|first| marks.all(|mark| mark == *first))
}

fn parse(text: &str, decimal: char, grouping: char) -> Option<f64> {
    let is_separator = |c| c == grouping || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '’');
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
    let mut groups = whole.trim_start_matches(['+', '-']).split(is_separator);
    let first = groups.next()?;
    let may_lead = (1..=3).contains(&first.len()) && !first.starts_with('0');
    let is_group = |group: &str| {
        may_lead && group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit())
    };
    if !groups.all(is_group) || fraction.contains(is_separator) {
        return None;
    }
    let plain = text
        .chars()
        .filter(|c| !is_separator(*c))
        .map(|c| if c == decimal { '.' } else { c });
    plain
        .collect::<String>()
        .parse()
        .ok()
        .filter(|number: &f64| !number.is_nan())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_only_as_far_as_it_is_clear() {
        let (point, comma) = (Some(Mark::Point), Some(Mark::Comma));
        for (text, number, mark) in [
            ("12", 12.0, None),
            ("1e3", 1e3, None),
            ("12 000", 12e3, None),
            ("0.125", 0.125, point),
            ("12,5 %", 0.125, comma),
            ("0,125", 0.125, comma),
            ("1,5E-03", 0.0015, comma),
            ("1234,567", 1234.567, comma),
            ("1,234.5", 1234.5, point),
            ("1.234.567", 1_234_567.0, comma),
        ] {
            assert_eq!(read(text), Reading::Sure(number, mark), "{text}");
        }
        assert_eq!(
            read("1,250"),
            Reading::Either {
                point: 1250.0,
                comma: 1.25
            }
        );
        for text in ["", "NaN", "1,23,4", "1 2", "%", "1.2.3", "ten"] {
            assert_eq!(read(text), Reading::Invalid, "{text}");
        }
    }
}
