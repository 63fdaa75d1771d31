//! Which worker runs which object.

use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};

use crate::cli::error::unknown;
use crate::{Model, Placement, Simulation};

#[derive(Args)]
pub struct Placing {
    /// Where objects start: model, blocks, round-robin, or by a recorded profile
    #[arg(long, value_name = "HOW|FILE", default_value = "model", value_parser = placement)]
    placement: Placement,
    /// Record the objects' load and traffic, for --placement
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    record_profile: Option<PathBuf>,
}

impl Placing {
    pub fn apply<M: Model>(&self, mut simulation: Simulation<M>) -> Simulation<M> {
        if let Some(file) = &self.record_profile {
            simulation = simulation.record_profile(file);
        }
        simulation.placement(self.placement.clone())
    }
}

fn placement(word: &str) -> Result<Placement, String> {
    match word {
        "model" => Ok(Placement::Model),
        "blocks" => Ok(Placement::Blocks),
        "round-robin" => Ok(Placement::RoundRobin),
        _ if word.contains(['.', '/']) || Path::new(word).exists() => {
            Ok(Placement::Profile(word.into()))
        }
        _ => Err(unknown(
            "placement",
            word,
            &["model", "blocks", "round-robin"],
        )),
    }
}
