//! What one heading says: the column that it names, and perhaps a unit.

use csv::StringRecord;

/// The spellings of each unit of time, with any `s` at the end left out.
const TIME_UNITS: [&[&str]; 8] = [
    &["n", "nanosecond"],
    &["u", "µ", "μ", "microsecond"],
    &["m", "millisecond"],
    &["", "sec", "second"],
    &["min", "minute"],
    &["h", "hr", "hour"],
    &["d", "day"],
    &["wk", "week"],
];
/// These begin the headings of columns that nobody takes for settings.
const REMARKS: [&str; 5] = ["note", "comment", "remark", "description", "unnamed"];

fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
}

/// Case, spaces and punctuation do not count.
pub fn is_alike(name: &str, text: &str) -> bool {
    letters(text).eq(letters(name))
}

/// The name and the unit of `Service (min)`, `Service [min]`, or `Service..min.` as R writes those.
fn split(heading: &str) -> Option<(&str, &str)> {
    let brackets = [("(", ')'), ("[", ']'), ("..", '.')];
    brackets.into_iter().find_map(|(open, close)| {
        let (name, unit) = heading.trim().strip_suffix(close)?.split_once(open)?;
        Some((name, unit.trim()))
    })
}

/// Those of the headings of the column `name`. One with a unit counts only if none is without.
pub fn positions(name: &str, headings: &StringRecord) -> Vec<usize> {
    let all = |fits: &dyn Fn(&str) -> bool| -> Vec<_> {
        let positions = 0..headings.len();
        positions.filter(|at| fits(&headings[*at])).collect()
    };
    let plain = all(&|heading| is_alike(name, heading));
    match plain.is_empty() {
        true => all(&|heading| split(heading).is_some_and(|(own, _)| is_alike(name, own))),
        false => plain,
    }
}

/// The unit in a heading of the column `name`, unless it is a part of that name.
pub fn unit<'a>(name: &str, heading: &'a str) -> Option<&'a str> {
    let (_, unit) = split(heading).filter(|(own, _)| is_alike(name, own))?;
    Some(unit)
}

/// The same number for all spellings of one unit of time.
pub fn time_unit(unit: &str) -> Option<usize> {
    let unit = unit.to_lowercase();
    let stem = unit.strip_suffix('s').or(Some(&*unit).filter(|unit| {
        // These are units of time only with their `s`.
        !["", "n", "u", "µ", "μ", "m"].contains(unit)
    }))?;
    TIME_UNITS.iter().position(|names| names.contains(&stem))
}

/// Refuses a rate in a column that may be of times, since one is the other's inverse.
pub fn check_unit(name: &str, heading: &str) -> Result<(), String> {
    let is_rate = unit(name, heading).is_some_and(|unit| {
        let mut words = unit.split(|c: char| !c.is_alphabetic());
        unit.contains('/') || words.any(|word| word.eq_ignore_ascii_case("per"))
    });
    match is_rate && !["rate", "speed"].iter().any(|word| name.contains(word)) {
        true => Err(format!(
            "{heading:?} is a rate, and no unit is converted; give the column in the model's own \
             terms, and head it `{name}`"
        )),
        false => Ok(()),
    }
}

/// Whether it heads notes, the numbers of the rows, or nothing.
pub fn is_remark(heading: &str) -> bool {
    let letters: String = letters(heading).collect();
    ["", "x", "id", "index"].contains(&&*letters)
        || heading.starts_with('#')
        || REMARKS.iter().any(|word| letters.starts_with(word))
}
