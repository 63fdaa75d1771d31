//! What is said of many runs, and how many there are.

use std::str::FromStr;

use clap::Args;

use crate::toolkit::Estimate;

#[derive(Args)]
#[command(next_help_heading = "Replications and sweeps")]
pub struct Study {
    /// The level of the confidence intervals, such as 95% [default: 90%]
    #[arg(long, value_name = "LEVEL", value_parser = confidence)]
    confidence: Option<f64>,
    /// Add seeds until this figure's interval is within ± so much, such as wait.mean=0.5 or Nurse.wait=2%; may be repeated
    #[arg(long, value_name = "FIGURE=WIDTH")]
    pub precision: Vec<Precision>,
    /// Print and plot only these figures, with a row for each combination
    #[arg(long, value_name = "FIGURES", value_delimiter = ',')]
    pub show: Vec<String>,
}

/// The half-width that a figure's interval must not pass.
#[derive(Clone)]
pub struct Precision {
    pub figure: String,
    width: f64,
    /// Whether that is a share of the mean.
    is_relative: bool,
}

impl Study {
    pub fn confidence(&self) -> f64 {
        self.confidence.unwrap_or(Estimate::CONFIDENCE)
    }

    pub fn has_precision(&self) -> bool {
        !self.precision.is_empty()
    }
}

impl Precision {
    /// About how many more samples it takes. An early guess is rough, so it at most doubles them.
    pub fn further_samples(&self, estimate: &Estimate) -> usize {
        let most = self.width
            * if self.is_relative {
                estimate.mean.abs()
            } else {
                1.0
            };
        let samples = estimate.samples as f64;
        match estimate.half_width() {
            Some(width) if width <= most => 0,
            Some(width) => ((width / most).powi(2) * samples - samples)
                .min(samples)
                .max(5.0)
                .ceil() as usize,
            None => 5,
        }
    }
}

impl FromStr for Precision {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str =
            "expected a figure and a width above 0, such as wait.mean=0.5 or wait.mean=2%";
        let (figure, width) = text.rsplit_once('=').ok_or(ADVICE)?;
        let per_cent = width.trim().strip_suffix('%');
        let width = per_cent
            .unwrap_or(width)
            .trim()
            .parse::<f64>()
            .ok()
            .filter(|width| *width > 0.0)
            .ok_or(ADVICE)?;
        Ok(Self {
            figure: figure.trim().to_owned(),
            width: if per_cent.is_some() {
                width / 100.0
            } else {
                width
            },
            is_relative: per_cent.is_some(),
        })
    }
}

fn confidence(text: &str) -> Result<f64, &'static str> {
    match text.trim().trim_end_matches('%').trim().parse() {
        Ok(share @ 0.5..1.0) if !text.contains('%') => Ok(share),
        Ok(per_cent @ 50.0..100.0) => Ok(per_cent / 100.0),
        _ => Err("expected a level of at least 50% and below 100%, such as 95% or 0.95"),
    }
}
