//! What a model's samples emit, as curves over time.
//!
//! The records of one stream that have the same text in them make a plot, with a curve for each of their numbers.

use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::Record;
use crate::run::settings::Settings;

/// The samples that a model is asked for.
const SAMPLES: f64 = 400.0;
/// A longer curve has the means of neighbouring samples.
const MOST_POINTS: usize = 1000;
const MOST_PLOTS: usize = 48;
const MOST_CURVES: usize = 6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plot {
    pub stream: String,
    /// The text in its records.
    pub name: String,
    pub times: Vec<f64>,
    pub curves: Vec<Curve>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Curve {
    pub name: String,
    pub values: Vec<f64>,
}

/// A plot whose points are each the sum of `stride` samples, but for the last.
struct Sums {
    plot: Plot,
    stride: usize,
    samples: usize,
}

#[derive(Clone, Default)]
pub struct Plotter(Arc<Mutex<Vec<Sums>>>);

impl Plotter {
    /// Has it get the records of the run. `own_end` is the model's.
    pub fn attach(settings: &mut Settings, own_end: Option<f64>) -> Self {
        let (plotter, interval) = (
            Self::default(),
            settings.end.or(own_end).map(|end| end / SAMPLES),
        );
        // A snapshot counts its samples, so a run with one takes none of its own.
        let has_snapshots = settings.snapshots.folder.is_some();
        settings.given.plot_interval =
            interval.filter(|interval| interval.is_normal() && *interval > 0.0 && !has_snapshots);
        let sink = plotter.clone();
        settings.sample_sink = Some(Box::new(move |record: &Record| {
            sink.add(record);
            Ok(())
        }));
        plotter
    }

    fn add(&self, record: &Record) {
        let fields = record
            .object()
            .is_none()
            .then(|| serde_json::from_str::<Map<_, _>>(record.json()).ok());
        let Some(fields) = fields.flatten() else {
            return;
        };
        let name = fields
            .values()
            .filter_map(Value::as_str)
            .collect::<Vec<_>>()
            .join(", ");
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = all
            .iter()
            .position(|Sums { plot, .. }| plot.name == name && plot.stream == record.stream());
        let sums = match known {
            Some(place) => &mut all[place],
            None if all.len() < MOST_PLOTS => all.push_mut(Sums::new(record, name, &fields)),
            None => return,
        };
        sums.add(record.time(), &fields);
    }

    pub fn finish(self) -> Vec<Plot> {
        let all = std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner));
        all.into_iter().filter_map(Sums::means).collect()
    }
}

impl Sums {
    fn new(record: &Record, name: String, fields: &Map<String, Value>) -> Self {
        let is_time = |name: &str| ["time", "t", "now", "day"].contains(&name);
        let numbers = fields
            .iter()
            .filter(|(name, value)| value.is_number() && !is_time(name));
        let curves = numbers.take(MOST_CURVES).map(|(name, _)| Curve {
            name: name.clone(),
            values: Vec::new(),
        });
        let plot = Plot {
            stream: record.stream().to_owned(),
            name,
            times: Vec::new(),
            curves: curves.collect(),
        };
        Self {
            plot,
            stride: 1,
            samples: 0,
        }
    }

    fn lists(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        let Plot { times, curves, .. } = &mut self.plot;
        curves
            .iter_mut()
            .map(|curve| &mut curve.values)
            .chain([times])
    }

    fn add(&mut self, time: f64, fields: &Map<String, Value>) {
        if self.samples == MOST_POINTS * self.stride {
            self.stride *= 2;
            self.lists()
                .for_each(|list| *list = list.chunks(2).map(|pair| pair.iter().sum()).collect());
        }
        let number = |curve: &Curve| {
            fields
                .get(&curve.name)
                .and_then(Value::as_f64)
                .unwrap_or(0.0)
        };
        let numbers: Vec<_> = self.plot.curves.iter().map(number).chain([time]).collect();
        let point = self.samples / self.stride;
        for (list, number) in self.lists().zip(numbers) {
            list.resize(point + 1, 0.0);
            list[point] += number;
        }
        self.samples += 1;
    }

    /// `None` unless it has a curve.
    fn means(mut self) -> Option<Plot> {
        let (stride, samples) = (self.stride, self.samples);
        for list in self.lists() {
            for (point, sum) in list.iter_mut().enumerate() {
                // JSON has no infinity.
                *sum = sum.clamp(f64::MIN, f64::MAX) / stride.min(samples - point * stride) as f64;
            }
        }
        let Plot { times, curves, .. } = &self.plot;
        (times.first() < times.last() && !curves.is_empty()).then_some(self.plot)
    }
}
