//! A link frees its communicator, and leaves no packet for the next. `mpirun` starts this.
#![allow(unsafe_code)]

use mpi::environment::Threading;
use mpi::raw::AsRaw;
use mpi::traits::{Communicator, Source};
use peekwarp_driver::{Address, Kind, Link, Node, Options};

const LINKS: i32 = 20;

fn main() {
    let (universe, _) = mpi::initialize_with_threading(Threading::Serialized).unwrap();
    let world = universe.world();
    // Open MPI gives a new communicator the lowest Fortran handle that is free.
    let next_handle = || {
        let next = world.duplicate();
        assert!(next.any_process().immediate_probe().is_none());
        // SAFETY: the communicator is alive.
        unsafe { mpi::ffi::RSMPI_Comm_c2f(next.as_raw()) }
    };
    let first = next_handle();
    for _ in 0..LINKS {
        let (node, mut ports) = Node::open(Link::mpi(&world).unwrap(), &Options::new()).unwrap();
        let to = Address {
            machine: (node.rank() + 1) % node.nodes(),
            port: 0,
        };
        ports[0].send(Kind::plain(0), to, &[0; 50_000]).unwrap();
        node.close(ports).unwrap();
        next_handle();
    }
    assert!(next_handle() < first + LINKS / 2);
    println!("communicators are freed");
}
