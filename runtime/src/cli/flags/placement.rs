//! Which worker runs which object.

use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};

use crate::Placement;
use crate::cli::error::unknown;
use crate::run::settings::Settings;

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
    pub fn apply(&self, settings: &mut Settings) {
        settings.placement = self.placement.clone();
        settings.profile = self.record_profile.clone();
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
