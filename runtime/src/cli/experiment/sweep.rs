//! `--sweep`: a parameter and its values.

use std::str::FromStr;

use crate::cli::error::{Error, brief};
use crate::cli::parameters;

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
        Ok(Self {
            key: key.trim().to_owned(),
            values,
        })
    }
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
