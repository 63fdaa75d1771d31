//! Links use MPI as its standard requires. `mpirun` starts this, with `world` to have the driver own MPI.
#![allow(unsafe_code)]

use std::thread;
use std::time::{Duration, Instant};

use mpi::environment::Threading;
use mpi::traits::{Communicator, CommunicatorCollectives, Source};
use peekwarp_driver::{Address, Kind, Link, MpiWorld, Node, Options};

const NOTE: Kind = Kind::plain(0);
const DEADLINE: Duration = Duration::from_secs(50);

/// Stands between the driver and MPI, by the standard's profiling interface.
mod audit {
    use std::ffi::{c_int, c_void};
    use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};

    use mpi::ffi::{self, MPI_Comm, MPI_Datatype, MPI_Message, MPI_Request, MPI_Status};

    static IS_IN_MPI: AtomicBool = AtomicBool::new(false);
    static REQUESTS: AtomicI64 = AtomicI64::new(0);
    static COMMUNICATORS: AtomicI64 = AtomicI64::new(0);
    static SENDS: AtomicI64 = AtomicI64::new(0);

    /// Defines `$name` to call `$real`, and then to do `$count`.
    macro_rules! audited {
        ($name:ident($($argument:ident: $type:ty),*) = $real:ident $(; $count:expr)*) => {
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name($($argument: $type),*) -> c_int {
                assert!(!IS_IN_MPI.swap(true, SeqCst), "two threads are in MPI");
                // SAFETY: the arguments are those of a call that has the same contract.
                let result = unsafe { ffi::$real($($argument),*) };
                $($count;)*
                IS_IN_MPI.store(false, SeqCst);
                result
            }
        };
    }

    fn add(count: &AtomicI64, more: i64) {
        count.fetch_add(more, SeqCst);
    }

    // A synchronous send finishes only once it has been received.
    audited!(MPI_Isend(bytes: *const c_void, length: c_int, kind: MPI_Datatype, to: c_int, tag: c_int,
        communicator: MPI_Comm, request: *mut MPI_Request) = PMPI_Issend;
        add(&REQUESTS, 1); add(&SENDS, 1));
    audited!(MPI_Improbe(from: c_int, tag: c_int, communicator: MPI_Comm, found: *mut c_int,
        message: *mut MPI_Message, status: *mut MPI_Status) = PMPI_Improbe);
    audited!(MPI_Imrecv(bytes: *mut c_void, length: c_int, kind: MPI_Datatype, message: *mut MPI_Message,
        request: *mut MPI_Request) = PMPI_Imrecv; add(&REQUESTS, 1));
    audited!(MPI_Comm_idup(original: MPI_Comm, copy: *mut MPI_Comm, request: *mut MPI_Request) = PMPI_Comm_idup;
        add(&REQUESTS, 1); add(&COMMUNICATORS, 1));
    audited!(MPI_Comm_free(communicator: *mut MPI_Comm) = PMPI_Comm_free; add(&COMMUNICATORS, -1));
    audited!(MPI_Test(request: *mut MPI_Request, done: *mut c_int, status: *mut MPI_Status) = PMPI_Test;
        // SAFETY: MPI has just written it.
        add(&REQUESTS, -i64::from(unsafe { *done } != 0)));

    pub fn open_communicators() -> i64 {
        COMMUNICATORS.load(SeqCst)
    }

    /// For a communicator that `MPI_Comm_dup` has made.
    pub fn expect_free() {
        add(&COMMUNICATORS, 1);
    }

    pub fn assert_nothing_is_left() {
        assert!(SENDS.load(SeqCst) > 0);
        assert_eq!((REQUESTS.load(SeqCst), open_communicators()), (0, 0));
    }
}

/// Passes `notes` round the ring, and closes with more under way.
fn ring(link: Link, notes: u8) {
    let (node, mut ports) = Node::open(link, &Options::new()).unwrap();
    let (port, started) = (&mut ports[0], Instant::now());
    let to = Address {
        machine: (node.rank() + 1) % node.nodes(),
        port: 0,
    };
    for note in 0..notes {
        port.send(NOTE, to, &[note; 5_000]).unwrap();
        port.flush().unwrap();
        loop {
            if let Some(message) = port.receive(NOTE) {
                break assert_eq!(message.bytes, [note; 5_000]);
            }
            port.poll().unwrap();
            assert!(started.elapsed() < DEADLINE);
            thread::yield_now();
        }
    }
    port.send(NOTE, to, &[0; 50_000]).unwrap();
    node.close(ports).unwrap();
}

fn on_the_programs_communicator() {
    let (universe, _) = mpi::initialize_with_threading(Threading::Serialized).unwrap();
    let world = universe.world();
    for _ in 0..10 {
        ring(Link::mpi(&world).unwrap(), 1);
        // MPI would hand a late packet to the next communicator that took the link's id.
        let next = world.duplicate();
        audit::expect_free();
        assert!(next.any_process().immediate_probe().is_none());
    }
    assert!(audit::open_communicators() < 5);

    // Rank 0 drops its link while the others still have theirs, so only finalising can close it.
    let kept = Some(Link::mpi(&world).unwrap()).filter(|link| link.rank() > 0);
    assert!(audit::open_communicators() > 0);
    world.barrier();
    drop(kept);
}

fn on_two_links_at_once() {
    let world = MpiWorld::start().unwrap();
    thread::scope(|scope| {
        // The second is made while the first is in use.
        for _ in 0..2 {
            let link = world.link();
            scope.spawn(move || ring(link, 200));
        }
    });
    // A link keeps MPI from being finalised.
    let last = world.link();
    drop(world);
    ring(last, 1);
}

fn main() {
    match std::env::args().any(|argument| argument == "world") {
        true => on_two_links_at_once(),
        false => on_the_programs_communicator(),
    }
    audit::assert_nothing_is_left();
    println!("nothing is left");
}
