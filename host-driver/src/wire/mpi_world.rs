//! The start and the end of an MPI job.

use mpi::environment::{Threading, Universe};
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

use super::mpi::MpiWire;
use crate::{Error, Link, Result};

/// Where launchers say how many ranks they have started. The innermost comes first: under Slurm,
/// `mpirun` starts its own helpers as tasks.
const LAUNCHED: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"];

/// MPI, initialised. Dropping it finalises MPI, which waits for every rank.
pub struct MpiWorld(Universe);

impl MpiWorld {
    /// Initialises MPI, and refuses a world that lacks ranks which were started with this one.
    pub fn start() -> Result<Self> {
        let (universe, _) =
            mpi::initialize_with_threading(Threading::Serialized).ok_or_else(|| {
                Error::input("MPI has been initialised already, so pass a communicator")
            })?;
        super::mpi::check_threading()?;
        let size = universe.world().size();
        let launched = LAUNCHED
            .into_iter()
            .find_map(|name| Some((name, std::env::var(name).ok()?.parse::<i32>().ok()?)));
        match launched {
            Some((name, count)) if size < count => Err(Error::input(format!(
                "{count} ranks were started ({name}), but MPI's world has {size}. Use the launcher of the MPI \
                 library that this program was built with, or give `srun` its --mpi=pmix or --mpi=pmi2"
            ))),
            _ => Ok(Self(universe)),
        }
    }

    pub(crate) fn communicator(&self) -> SimpleCommunicator {
        self.0.world()
    }

    /// A link to the world, which must not outlive this.
    pub fn link(&self) -> Link {
        let wire = MpiWire::in_world(self);
        Link::custom(wire.rank, wire.nodes, wire)
    }

    /// Ends every rank.
    pub fn abort(&self, status: u8) -> ! {
        self.communicator().abort(status.into())
    }
}
