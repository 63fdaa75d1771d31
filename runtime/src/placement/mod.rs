//! Which worker runs which object.

mod bisect;
mod layout;
mod map;
mod partition;
mod profile;
mod whole;

use std::path::PathBuf;

pub use self::bisect::WeightedGraph;
pub use self::layout::{Layout, Sites};
pub use self::map::{Bounds, Map, Share, WorkerId};
pub use self::partition::partition;
use self::profile::Profile;
pub use self::profile::Profiler;
use crate::error::RunError;
use crate::model::AnyModel;

/// Where the objects start. It changes the speed of a run, and never its answer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// Where [`Model::place`](crate::Model::place) says, or else in blocks.
    #[default]
    Model,
    /// Consecutive ids on one worker.
    Blocks,
    /// Consecutive ids on consecutive workers.
    RoundRobin,
    /// With even load and little traffic between workers, by the profile in this file, which
    /// [`Simulation::record_profile`](crate::Simulation::record_profile) wrote.
    Profile(PathBuf),
}

impl Placement {
    pub(crate) fn map(&self, model: &dyn AnyModel, layout: Layout) -> Result<Map, RunError> {
        let (objects, workers) = (model.objects(), layout.workers());
        match self {
            Self::Model => Map::of(model, workers),
            Self::Blocks => Ok(Map::blocks(objects, workers)),
            Self::RoundRobin => Map::table(objects, workers, |object| object % workers),
            Self::Profile(file) => {
                let profile = Profile::read(file, &model.name(), objects).map_err(|why| {
                    RunError::Input(format!("cannot place objects by {}: {why}", file.display()))
                })?;
                Ok(partition(&profile.network(), layout, 1))
            }
        }
    }
}
