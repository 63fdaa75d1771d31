//! What a comparison measured, and its table.

use serde_json::{Map, Value, json};

use crate::cli::error::brief;
use crate::cli::experiment::Measurement;
use crate::cli::terminal::{self, rate};
use crate::toolkit::Estimate;

pub struct Comparison {
    pub model: String,
    pub is_simulated: bool,
    /// The name of what was swept.
    pub swept: Option<String>,
    pub points: Vec<Point>,
}

/// All runs with one value of what was swept.
pub struct Point {
    pub value: Option<String>,
    pub turns: Vec<SeedRuns>,
}

/// One seed's runs, in the order of [`Variant::ALL`].
pub struct SeedRuns {
    pub seed: u64,
    pub readings: [Measurement; 3],
}

/// One of the three runs that are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Variant {
    /// The sequential engine.
    Sequential,
    /// The kernel without preemption.
    Off,
    /// The kernel with it.
    On,
}

impl Variant {
    /// In the order in which they are shown.
    pub const ALL: [Self; 3] = [Self::Sequential, Self::Off, Self::On];

    pub(super) fn key(self) -> &'static str {
        ["sequential", "off", "on"][self as usize]
    }

    pub(super) fn name(self) -> &'static str {
        ["sequential", "preemption off", "preemption on"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    EventRate,
    RollbackFrequency,
    RevokedPerCommitted,
    PreemptedShare,
    SpeedUp,
    Gain,
}

impl Measure {
    pub const ALL: [Self; 6] = [
        Self::EventRate,
        Self::RollbackFrequency,
        Self::RevokedPerCommitted,
        Self::PreemptedShare,
        Self::SpeedUp,
        Self::Gain,
    ];

    pub fn key(self) -> &'static str {
        match self {
            Self::EventRate => "event_rate",
            Self::RollbackFrequency => "rollback_frequency",
            Self::RevokedPerCommitted => "revoked_per_committed",
            Self::PreemptedShare => "preempted_share",
            Self::SpeedUp => "speed_up",
            Self::Gain => "gain",
        }
    }

    fn heading(self) -> &'static str {
        ["events/s", "RF", "RECE", "F", "speed-up", "gain"][self as usize]
    }

    fn cell(self, Estimate { mean, interval, .. }: Estimate) -> String {
        let show = |number: f64| match self {
            Self::EventRate => rate(number),
            Self::SpeedUp => format!("{number:.2}"),
            Self::Gain => format!("{:+.1}%", 100.0 * number),
            _ if mean == 0.0 => "0".to_owned(),
            // Three significant digits of the mean.
            _ => format!(
                "{number:.*}",
                (2.0 - mean.log10().floor()).clamp(2.0, 9.0) as usize
            ),
        };
        match (self, interval) {
            (Self::SpeedUp | Self::Gain, Some([low, high])) => {
                format!("{} ({} to {})", show(mean), show(low), show(high))
            }
            (_, Some([_, high])) if mean != 0.0 => {
                format!("{} ± {}", show(mean), show(high - mean))
            }
            _ => show(mean),
        }
    }
}

impl Point {
    pub fn new(value: Option<String>) -> Self {
        Self {
            value,
            turns: Vec::new(),
        }
    }

    /// `None` where the measure has no meaning for the mode.
    pub fn estimate(&self, mode: Variant, measure: Measure) -> Option<Estimate> {
        let runs = |mode: Variant| {
            self.turns
                .iter()
                .map(move |turn| &turn.readings[mode as usize])
        };
        let mean = |of: fn(&Measurement) -> f64| Estimate::of(runs(mode).map(of));
        let rates = |mode| runs(mode).map(|run| run.event_rate);
        let over = |base| Estimate::of_ratios(rates(mode).zip(rates(base)));
        match (measure, mode) {
            (Measure::EventRate, _) => mean(|run| run.event_rate),
            (_, Variant::Sequential) | (Measure::PreemptedShare | Measure::Gain, Variant::Off) => {
                None
            }
            (Measure::RollbackFrequency, _) => mean(|run| run.rollback_frequency),
            (Measure::RevokedPerCommitted, _) => mean(|run| run.revoked_per_committed),
            (Measure::PreemptedShare, _) => mean(|run| run.preempted_share),
            (Measure::SpeedUp, _) => over(Variant::Sequential),
            (Measure::Gain, _) => Some(over(Variant::Off)?.map(|ratio| ratio - 1.0)),
        }
    }

    fn json(&self) -> Value {
        let mut point = json!({ "value": self.value });
        for mode in Variant::ALL {
            let entry = |measure: Measure| {
                Some((
                    measure.key().to_owned(),
                    json!(self.estimate(mode, measure)?),
                ))
            };
            let measures: Map<_, _> = Measure::ALL.into_iter().filter_map(entry).collect();
            point[mode.key()] = measures.into();
        }
        point
    }
}

impl Comparison {
    /// What every figure must be read with.
    pub fn subject(&self) -> String {
        let clock = if self.is_simulated { ", simulated" } else { "" };
        format!("{}{clock}", self.model)
    }

    pub fn json(&self) -> String {
        let points: Vec<_> = self.points.iter().map(Point::json).collect();
        let object = json!({
            "model": self.model,
            "simulated": self.is_simulated,
            "sweep": self.swept,
            "points": points,
        });
        format!("{object}\n")
    }

    pub fn table(&self) -> String {
        let row = |value: Option<&String>, mode: &str, cells: [String; 6]| {
            let [a, b, c, d, e, f] = cells;
            let value = value.map(|value| brief(value)).unwrap_or_default();
            [value, mode.to_owned(), a, b, c, d, e, f]
        };
        let headings = Measure::ALL.map(|measure| measure.heading().to_owned());
        let mut rows = vec![row(self.swept.as_ref(), "", headings)];
        for point in &self.points {
            for mode in Variant::ALL {
                let cell = |measure: Measure| Some(measure.cell(point.estimate(mode, measure)?));
                let cells = Measure::ALL.map(|measure| cell(measure).unwrap_or_default());
                rows.push(row(point.value.as_ref(), mode.name(), cells));
            }
        }
        let seeds = self.points.iter().map(|point| point.turns.len()).min();
        let basis = match seeds.unwrap_or_default() {
            ..2 => "one seed, which gives no intervals".to_owned(),
            seeds => format!("means of {seeds} seeds, with 90% confidence intervals"),
        };
        format!("{}: {basis}\n{}", self.subject(), terminal::columns(&rows))
    }
}
