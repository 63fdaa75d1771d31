//! The start and the end of an MPI job.

use std::sync::Arc;

use mpi::environment::Threading;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

use super::{Finalizer, Library, MpiWire};
use crate::{Error, Link, Result};

/// Where launchers say how many ranks they have started. The innermost comes first: under Slurm,
/// `mpirun` starts its own helpers as tasks.
const LAUNCHED: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"];

/// MPI, initialised. Dropping it and its links finalises MPI, which waits for every rank.
pub struct MpiWorld {
    pub(super) universe: Arc<Finalizer>,
}

impl MpiWorld {
    /// Initialises MPI, and refuses a world that lacks ranks which were started with this one.
    pub fn start() -> Result<Self> {
        let library = Library::lock();
        let (universe, _) =
            mpi::initialize_with_threading(Threading::Serialized).ok_or_else(|| {
                Error::input("MPI has been initialised already, so pass a communicator")
            })?;
        library.check_threading()?;
        let size = universe.world().size();
        let launched = LAUNCHED
            .into_iter()
            .find_map(|name| Some((name, std::env::var(name).ok()?.parse::<i32>().ok()?)));
        match launched {
            Some((name, count)) if size < count => Err(Error::input(format!(
                "{count} ranks were started ({name}), but MPI's world has {size}. Use the launcher of the MPI \
                 library that this program was built with, or give `srun` its --mpi=pmix or --mpi=pmi2"
            ))),
            _ => Ok(Self {
                universe: Arc::new(Finalizer(Some(universe))),
            }),
        }
    }

    pub(super) fn communicator(&self) -> SimpleCommunicator {
        let _library = Library::lock();
        SimpleCommunicator::world()
    }

    /// A link to the world. Every rank must make its links in the same order.
    pub fn link(&self) -> Link {
        let wire = MpiWire::in_world(self);
        Link::custom(wire.rank, wire.nodes, wire)
    }

    /// Ends every rank.
    pub fn abort(&self, status: u8) -> ! {
        let (world, _library) = (self.communicator(), Library::lock());
        world.abort(status.into())
    }
}
