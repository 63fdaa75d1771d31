//! `--tune`: pins what the kernel otherwise adapts.

use std::num::NonZero;
use std::str::FromStr;

use clap::ValueEnum;

use super::OnOff;
use crate::cli::error::unknown;
use crate::{Mode, Tuning};

/// `bundle` has no effect, so it is not offered.
const NAMES: [&str; 9] = [
    "mode",
    "window",
    "interval",
    "lazy",
    "aggregate",
    "rebalance",
    "selective",
    "groups",
    "pin",
];

/// Reads `NAME=VALUE,...`.
pub fn parse(text: &str) -> Result<Tuning, String> {
    let mut tuning = Tuning::default();
    for setting in text.split(',') {
        let (name, value) = setting
            .split_once('=')
            .ok_or("expected settings such as window=256,lazy=off")?;
        let (name, value) = (name.trim(), value.trim());
        match name {
            "mode" => tuning.mode = Some(mode(value)?),
            "window" => tuning.window = Some(count(name, value, NonZero::<u32>::MAX)?),
            "interval" => tuning.interval = Some(count(name, value, NonZero::<u8>::MAX)?),
            "lazy" => tuning.lazy = switch(name, value)?,
            "aggregate" => tuning.aggregate = switch(name, value)?,
            "bundle" => tuning.bundle = switch(name, value)?,
            "rebalance" => tuning.rebalance = switch(name, value)?,
            "selective" => tuning.selective = switch(name, value)?,
            "groups" => tuning.groups = switch(name, value)?,
            "pin" => tuning.pin = switch(name, value)?,
            _ => return Err(unknown("setting", name, &NAMES)),
        }
    }
    Ok(tuning)
}

fn count<T: FromStr + std::fmt::Display>(name: &str, value: &str, most: T) -> Result<T, String> {
    let refuse = |_| format!("`{name}` must be a whole number from 1 to {most}");
    value.parse().map_err(refuse)
}

fn mode(value: &str) -> Result<Mode, String> {
    match value {
        "sequential" => Ok(Mode::Sequential),
        "conservative" => Ok(Mode::Conservative),
        "optimistic" => Ok(Mode::Optimistic),
        "shared" => Ok(Mode::Shared),
        _ => Err("`mode` must be sequential, conservative, optimistic or shared".to_owned()),
    }
}

fn switch(name: &str, value: &str) -> Result<bool, String> {
    let switch = OnOff::from_str(value, true).map_err(|_| format!("`{name}` must be on or off"))?;
    Ok(switch == OnOff::On)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_setting_reaches_its_field() {
        let expected = Tuning {
            mode: Some(Mode::Conservative),
            window: NonZero::new(256),
            interval: NonZero::new(8),
            lazy: false,
            aggregate: true,
            bundle: false,
            rebalance: false,
            selective: false,
            groups: true,
            pin: false,
        };
        let text = "window=256, interval=8,lazy=off,aggregate=on,bundle=off,rebalance=off,pin=off,\
                    mode=conservative,selective=off";
        assert_eq!(parse(text), Ok(expected));
    }

    #[test]
    fn a_mistake_names_its_setting() {
        for (text, expected) in [
            ("windo=1", "did you mean `window`?"),
            ("interval=256", "from 1 to 255"),
            ("window=0", "`window` must be a whole number"),
            ("lazy=1", "`lazy` must be on or off"),
            ("mode=fast", "`mode` must be sequential,"),
            ("lazy", "expected settings"),
        ] {
            assert!(parse(text).unwrap_err().contains(expected), "{text}");
        }
    }
}
