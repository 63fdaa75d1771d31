//! `--sweep`: a parameter and its values.

use std::str::FromStr;

use crate::cli::error::{Error, brief};
use crate::cli::parameters;

const MOST_VALUES: usize = 100_000;
const TOO_MANY: &str = "a sweep may have at most 100000 runs";

#[derive(Clone, Debug)]
pub struct Sweep {
    pub key: String,
    pub values: Vec<String>,
}

impl FromStr for Sweep {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "expected a parameter and its values, such as size=10,20,40";
        let (key, values) = text.split_once('=').ok_or(ADVICE)?;
        let items = parameters::items(values).unwrap_or_else(|_| values.split(',').collect());
        let is_cut = values.trim_end().ends_with(',');
        let values: Vec<_> = items.into_iter().map(|v| v.trim().to_owned()).collect();
        if is_cut || values.is_empty() || values.iter().any(String::is_empty) {
            return Err(ADVICE);
        }
        let mut all = Vec::new();
        for value in values {
            all.extend(range(&value).unwrap_or_else(|| Ok(vec![value.clone()]))?);
            if all.len() > MOST_VALUES {
                return Err(TOO_MANY);
            }
        }
        Ok(Self {
            key: key.trim().to_owned(),
            values: all,
        })
    }
}

/// The values of `9..12` or `0.1..0.5:0.1`, with both ends. `None` if it is no range.
fn range(text: &str) -> Option<Result<Vec<String>, &'static str>> {
    let (first, rest) = text.split_once("..")?;
    let rest = rest.strip_prefix('=').unwrap_or(rest);
    let (last, step) = rest
        .split_once(':')
        .map_or((rest, None), |(last, step)| (last, Some(step)));
    let texts = [first, last, step.unwrap_or("1")].map(str::trim);
    // In whole numbers of the last decimal place, so that 0.1 and 0.2 make 0.3.
    let places = |text: &str| {
        text.split_once('.')
            .map_or(0, |(_, fraction)| fraction.len())
    };
    let decimals = texts
        .into_iter()
        .map(places)
        .max()
        .filter(|decimals| *decimals <= 15)?;
    let scaled = |text: &str| {
        Some(
            i128::from(text.replacen('.', "", 1).parse::<i64>().ok()?)
                * 10_i128.pow((decimals - places(text)) as u32),
        )
    };
    let [first, last, size] = [scaled(texts[0])?, scaled(texts[1])?, scaled(texts[2])?];
    let written = |number: i128| {
        let (sign, digits) = (
            if number < 0 { "-" } else { "" },
            format!("{:01$}", number.abs(), decimals + 1),
        );
        let (whole, fraction) = digits.split_at(digits.len() - decimals);
        format!("{sign}{whole}.{}", fraction.trim_end_matches('0'))
            .trim_end_matches('.')
            .to_owned()
    };
    Some(match () {
        () if step.is_none() && decimals > 0 => {
            Err("a range of fractions needs its step, as in 0.1..0.5:0.1")
        }
        () if size <= 0 || last < first => Err("a range must rise, by a step above 0"),
        () if (last - first) / size >= MOST_VALUES as i128 => Err(TOO_MANY),
        () => Ok((0..=(last - first) / size)
            .map(|steps| written(first + steps * size))
            .collect()),
    })
}

impl Sweep {
    /// Blames this flag for what `--set` would have refused.
    pub fn blame(error: Error) -> Error {
        Error::input(error.to_string().replacen("--set", "--sweep", 1))
    }
}

/// The places of a parameter's values on an axis, and their names unless all are numbers.
pub fn axis(values: &[&str]) -> (Vec<f64>, Vec<String>) {
    let number = |value: &&str| {
        value
            .parse::<f64>()
            .ok()
            .filter(|number| number.is_finite())
    };
    match values.iter().map(number).collect() {
        Some(numbers) => (numbers, Vec::new()),
        None => (
            (0..values.len()).map(|x| x as f64).collect(),
            values.iter().map(|value| brief(value)).collect(),
        ),
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_range_has_both_its_ends_and_exact_decimals() {
        let values = |text: &str| text.parse::<Sweep>().map(|sweep| sweep.values.join(" "));
        for (text, expected) in [
            ("n=9..12", "9 10 11 12"),
            ("n=1,10..=35:10", "1 10 20 30"),
            ("n=0.1..0.5:0.1", "0.1 0.2 0.3 0.4 0.5"),
            ("n=-0.5..1:.75", "-0.5 0.25 1"),
            ("file=../a.csv,1..b", "../a.csv 1..b"),
        ] {
            assert_eq!(values(text).unwrap(), expected);
        }
        for text in ["n=5..1", "n=1..5:0", "n=0.1..0.5", "n=1..9999999999"] {
            assert!(values(text).is_err(), "{text}");
        }
        peekwarp_fuzz::check(&[b"n=1,-0.5..1:0.25"], |bytes| {
            String::from_utf8_lossy(bytes).parse::<Sweep>().is_ok()
        });
    }
}
