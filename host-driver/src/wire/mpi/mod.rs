//! A wire of MPI messages.

mod channel;
mod library;
mod world;

use std::sync::Arc;
use std::time::{Duration, Instant};

use mpi::environment::Universe;
use mpi::traits::Communicator;

use self::channel::Channel;
pub use self::library::Library;
pub use self::world::MpiWorld;
use super::Wire;
use crate::Result;

/// How long a wire that is dropped waits for the others to be. The rest is left to MPI's end.
const LINGER: Duration = Duration::from_secs(2);

pub struct MpiWire {
    pub rank: u32,
    pub nodes: u32,
    /// Until the wire is dropped.
    channel: Option<Channel>,
    /// Whether the other nodes are about to drop their wires when this one is.
    ends_with_others: bool,
    /// Keeps MPI from being finalised under this wire.
    universe: Option<Arc<Finalizer>>,
    /// Nobody else could end the job in another way.
    owns_universe: bool,
}

/// Finalises MPI when it is dropped.
struct Finalizer(Option<Universe>);

impl Drop for Finalizer {
    fn drop(&mut self) {
        let _library = Library::lock();
        self.0 = None;
    }
}

impl MpiWire {
    /// A wire that finalises MPI when it is dropped.
    pub fn owning(world: MpiWorld) -> Self {
        let mut wire = Self::in_world(&world);
        wire.owns_universe = true;
        wire
    }

    pub fn in_world(world: &MpiWorld) -> Self {
        let mut wire = Self::new(&world.communicator());
        wire.universe = Some(world.universe.clone());
        wire
    }

    pub fn duplicating(communicator: &impl Communicator) -> Result<Self> {
        Library::lock().check_threading()?;
        Ok(Self::new(communicator))
    }

    fn new(communicator: &impl Communicator) -> Self {
        let channel = Channel::duplicate(communicator);
        Self {
            rank: channel.rank,
            nodes: channel.nodes,
            channel: Some(channel),
            ends_with_others: false,
            universe: None,
            owns_universe: false,
        }
    }

    fn channel(&mut self) -> &mut Channel {
        self.channel.as_mut().expect("the wire is not dropped")
    }
}

impl Wire for MpiWire {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        self.ends_with_others = true;
        self.channel().send(&Library::lock(), to, packet);
        Ok(())
    }

    fn receive(&mut self, packet: &mut [u8]) -> Result<Option<usize>> {
        Ok(self.channel().receive(&Library::lock(), packet))
    }

    fn abandon(&mut self) {
        self.ends_with_others = false;
        if self.owns_universe {
            std::mem::forget(self.universe.take());
        }
    }
}

impl Drop for MpiWire {
    fn drop(&mut self) {
        let is_running = Library::lock().is_running();
        let Some(mut channel) = self.channel.take().filter(|_| is_running) else {
            return;
        };
        channel.finish_sending(&Library::lock());
        let started = Instant::now();
        while !channel.try_close(&Library::lock()) {
            if !self.ends_with_others || started.elapsed() > LINGER {
                return Library::lock().close_before_finalizing(channel);
            }
            std::thread::yield_now();
        }
    }
}
