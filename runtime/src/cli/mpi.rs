//! One rank of an MPI job, up to the job's end.

use super::error::Error;
use crate::Cluster;

/// Does `work` on MPI's world. After a failure, finalising would wait for ranks that may never come.
/// So the error is printed, and the job aborted.
#[cfg(feature = "mpi")]
pub fn serve(work: impl FnOnce(Cluster) -> Result<(), Error>) -> Result<(), Error> {
    use std::time::Duration;

    /// Rank 0 mostly knows of the failure, and speaks for all.
    const FOR_RANK_0: Duration = Duration::from_secs(3);
    /// The launcher passes on a rank's output, and stops doing so at an abort.
    const FOR_THE_LAUNCHER: Duration = Duration::from_millis(200);

    let world = peekwarp_driver::MpiWorld::start()?;
    let cluster = world.link();
    let (rank, nodes) = (cluster.rank(), cluster.nodes());
    match work(cluster) {
        Err(mut error) if nodes > 1 => {
            if rank > 0 {
                std::thread::sleep(FOR_RANK_0);
                error.message = format!("node {rank} has failed: {error}");
            }
            super::terminal::say("error", &error);
            std::thread::sleep(FOR_THE_LAUNCHER);
            world.abort(error.status())
        }
        result => result,
    }
}

#[cfg(not(feature = "mpi"))]
pub fn serve(_work: impl FnOnce(Cluster) -> Result<(), Error>) -> Result<(), Error> {
    Err(Error::input(
        "this program was built without MPI: build it with the cargo feature `mpi`",
    ))
}
