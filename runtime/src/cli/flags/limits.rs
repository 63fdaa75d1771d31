//! Bounds on memory and wall time, and on the time for which a run is silent.

use std::time::Duration;

use clap::Args;

use crate::os::memory::Bytes;
use crate::run::settings::Settings;

#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Limits")]
pub struct Limits {
    /// Each node's memory budget, such as 256M or 4G [default: 80% of what is free]
    #[arg(long, value_name = "SIZE", value_parser = size, allow_hyphen_values = true)]
    memory: Option<u64>,
    /// End the run in order after this long, such as 90s or 2h
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_negative_numbers = true)]
    max_wall: Option<Duration>,
    /// Fail if simulated time stands still for this long
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_negative_numbers = true)]
    event_timeout: Option<Duration>,
    /// Write a line of progress this often, in place of the bar [default: 1m, if not on a terminal]
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_negative_numbers = true, help_heading = "Output")]
    pub progress: Option<Duration>,
}

impl Limits {
    /// What is left of them when so much wall time is spent.
    pub fn after(mut self, spent: Duration) -> Self {
        self.max_wall = self.max_wall.map(|limit| limit.saturating_sub(spent));
        self
    }

    pub fn has_max_wall(&self) -> bool {
        self.max_wall.is_some()
    }

    pub fn apply(&self, settings: &mut Settings) {
        settings.memory = self.memory.map(Bytes);
        settings.supervisor.max_wall = self.max_wall;
        settings.supervisor.event_timeout = self.event_timeout;
    }
}

/// Bytes, or a number with K, M, G or T for powers of 1,024.
fn size(text: &str) -> Result<u64, &'static str> {
    const ADVICE: &str = "expected a size above 0, such as 256M or 1.5G";
    let text = text.trim().to_ascii_uppercase();
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = text[number.len()..]
        .trim_end_matches("IB")
        .trim_end_matches('B');
    let power = ["", "K", "M", "G", "T"]
        .iter()
        .position(|known| *known == unit)
        .ok_or(ADVICE)?;
    let bytes = number.trim().parse::<f64>().map_err(|_| ADVICE)? * (1u64 << (10 * power)) as f64;
    (bytes >= 1.0).then_some(bytes as u64).ok_or(ADVICE)
}

/// Seconds, or numbers with units.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration = match text.trim().parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // `humantime` would take M for months.
        Err(_) => humantime::parse_duration(&text.to_ascii_lowercase()).ok(),
    };
    let duration = duration.filter(|duration| !duration.is_zero());
    duration.ok_or("expected a duration above 0, such as 500ms, 90s, 10m or 1h30m")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_the_usual_spellings() {
        for text in ["256M", "256m", "256 MiB", "256MB", "0.25G", "268435456"] {
            assert_eq!(size(text), Ok(256 << 20), "{text}");
        }
        for text in ["", "M", "0", "-1G", "5X", "nan", "1é"] {
            assert!(size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_are_seconds_unless_they_say_otherwise() {
        for text in ["90", "90.0", "90s", "1m30s", "1.5M", "90000ms"] {
            assert_eq!(duration(text), Ok(Duration::from_secs(90)), "{text}");
        }
        for text in ["", "0", "-1", "inf", "soon"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
