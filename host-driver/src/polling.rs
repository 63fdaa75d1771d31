//! The polling microbenchmark.

use std::hint::black_box;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::error::OrCannot;
use crate::{Address, Error, Kind, Node, Peek, Port, Result};

const PING: Kind = Kind::reserved(2);
const PONG: Kind = Kind::reserved(3);
/// Asks node 1 to begin a long event.
const BEGIN: Kind = Kind::reserved(4);
const DONE: Kind = Kind::reserved(5);
/// Asks node 1 whether its kernel peeks, or its thread. `PONG` says that neither does.
const WHAT_PEEKS: Kind = Kind::reserved(6);
const KERNEL: Kind = Kind::reserved(7);
const THREAD: Kind = Kind::reserved(8);
const STRAGGLER: Kind = Kind::timestamped(255);
/// At time 0, for object 0.
const MESSAGE: [u8; 40] = [0; 40];

const ROUNDS: usize = 7;
/// How long an answer may take before the measurement fails.
const DEADLINE: Duration = Duration::from_secs(30);

/// What it costs to learn of a straggler. Costs are medians of seven rounds, taken in turns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Polling {
    /// One `check_causality_inconsistency`.
    pub check_ns: f64,
    /// One `start_checking` and one `stop_checking`.
    pub start_stop_ns: f64,
    /// One `poll` and one `receive_any` that find nothing.
    pub empty_poll_ns: f64,
    /// One non-blocking `recv` on an empty UDP socket.
    pub recv_ns: f64,
    /// One `MPI_Iprobe` that finds nothing, if MPI is running.
    pub iprobe_ns: Option<f64>,
    /// One way, for 40 bytes: half of a round trip.
    pub latency: Latency,
    /// From a straggler's send to the flag, while its receiver does nothing but check. The nodes
    /// share no clock, so this is the time to the receiver's answer, less the median latency.
    pub straggler_to_flag: Latency,
    /// What raised that flag: the [`Node::peek`] of node 1.
    pub peek: Option<Peek>,
}

/// The spread of a delay.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Latency {
    /// The median.
    pub median_ns: f64,
    /// The 99th percentile.
    pub p99_ns: f64,
    /// The number of measurements.
    pub samples: usize,
}

/// Measures polling between nodes 0 and 1, which both call this with their first port.
///
/// It takes about a second, and returns the result on node 0. Any other node returns at once.
/// Messages that reach the two ports meanwhile are discarded.
pub fn measure_polling(node: &Node, port: &mut Port) -> Result<Option<Polling>> {
    if node.nodes() < 2 || port.address().port != 0 {
        return Err(Error::input(
            "polling is measured between the first ports of two nodes",
        ));
    }
    match node.rank() {
        0 => lead(port).map(Some),
        1 => answer(node, port).map(|()| None),
        _ => Ok(None),
    }
}

fn lead(port: &mut Port) -> Result<Polling> {
    port.send_reserved(WHAT_PEEKS, 1, &[]);
    let peek = match next_kind(port)? {
        KERNEL => Some(Peek::Kernel),
        THREAD => Some(Peek::Thread),
        _ => None,
    };
    let latency = spread(|| Ok(round_trip(port, PING)? / 2.0))?;
    let straggler_to_flag = spread(|| {
        round_trip(port, BEGIN)?;
        let begun = Instant::now();
        while begun.elapsed() < Duration::from_micros(200) {
            port.poll()?;
        }
        Ok((round_trip(port, STRAGGLER)? - latency.median_ns).max(0.0))
    })?;

    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).or_cannot("open a socket")?;
    socket.set_nonblocking(true).or_cannot("set up a socket")?;
    let [
        mut check,
        mut start_stop,
        mut empty_poll,
        mut recv,
        mut iprobe,
    ] = [const { Vec::new() }; 5];
    for _ in 0..ROUNDS {
        start(port, 1.0)?;
        check.push(cost(|| {
            Ok(black_box(&*port).check_causality_inconsistency())
        })?);
        start_stop.push(cost(|| start(port, 1.0).map(|()| port.stop_checking()))?);
        empty_poll.push(cost(|| port.poll().map(|()| port.receive_any().is_some()))?);
        recv.push(cost(|| Ok(socket.recv(&mut [0; 40]).is_ok()))?);
        iprobe.extend(iprobe_cost()?);
    }
    port.send_reserved(DONE, 1, &[]);
    Ok(Polling {
        check_ns: quantile(&mut check, 0.5),
        start_stop_ns: quantile(&mut start_stop, 0.5),
        empty_poll_ns: quantile(&mut empty_poll, 0.5),
        recv_ns: quantile(&mut recv, 0.5),
        iprobe_ns: (!iprobe.is_empty()).then(|| quantile(&mut iprobe, 0.5)),
        latency,
        straggler_to_flag,
        peek,
    })
}

fn answer(node: &Node, port: &mut Port) -> Result<()> {
    let mut clock = 0.0;
    loop {
        match next_kind(port)? {
            PING => port.send_reserved(PONG, 0, &MESSAGE),
            WHAT_PEEKS => {
                let kind = match node.peek() {
                    Some(Peek::Kernel) => KERNEL,
                    Some(_) => THREAD,
                    None => PONG,
                };
                port.send_reserved(kind, 0, &[]);
            }
            BEGIN => {
                // The same clock again would be an event that has outlived its flag.
                clock += 1.0;
                start(port, clock)?;
                port.send_reserved(PONG, 0, &MESSAGE);
                let begun = Instant::now();
                while !port.check_causality_inconsistency() && begun.elapsed() < DEADLINE {}
                port.send_reserved(PONG, 0, &MESSAGE);
                port.stop_checking();
            }
            DONE => return Ok(()),
            _ => {}
        }
    }
}

#[cfg(feature = "mpi")]
fn iprobe_cost() -> Result<Option<f64>> {
    use mpi::traits::{Communicator, Source};
    let probe = || {
        let world = mpi::topology::SimpleCommunicator::world();
        cost(|| Ok(world.any_process().immediate_probe().is_some()))
    };
    let library = crate::wire::mpi::Library::lock();
    library.is_running().then(probe).transpose()
}

#[cfg(not(feature = "mpi"))]
fn iprobe_cost() -> Result<Option<f64>> {
    Ok(None)
}

fn start(port: &mut Port, clock: f64) -> Result<()> {
    if port.start_checking(clock, 0) {
        return Ok(());
    }
    wait(port, |port| port.start_checking(clock, 0).then_some(()))
}

fn round_trip(port: &mut Port, kind: Kind) -> Result<f64> {
    let sent = Instant::now();
    port.send(
        kind,
        Address {
            machine: 1,
            port: 0,
        },
        &MESSAGE,
    )?;
    port.flush()?;
    while next_kind(port)? != PONG {}
    Ok(sent.elapsed().as_nanos() as f64)
}

fn next_kind(port: &mut Port) -> Result<Kind> {
    wait(port, |port| port.receive_any().map(|message| message.kind))
}

/// Polls until `ready` gives something. After a while it yields, in case the cores are shared.
fn wait<T>(port: &mut Port, ready: impl Fn(&mut Port) -> Option<T>) -> Result<T> {
    let begun = Instant::now();
    loop {
        for _ in 0..64 {
            if let Some(value) = ready(port) {
                return Ok(value);
            }
            port.poll()?;
        }
        if begun.elapsed() > DEADLINE {
            return Err(Error::system(
                "the other node takes no part in the measurement",
            ));
        }
        std::thread::yield_now();
    }
}

/// The mean nanoseconds of a call, over at least 5 ms.
fn cost<T>(mut call: impl FnMut() -> Result<T>) -> Result<f64> {
    let (begun, mut calls) = (Instant::now(), 0u32);
    while calls == 0 || begun.elapsed() < Duration::from_millis(5) {
        for _ in 0..=calls {
            black_box(call()?);
        }
        calls = 2 * calls + 1;
    }
    Ok(begun.elapsed().as_nanos() as f64 / f64::from(calls))
}

/// Takes samples for 0.4 s, and at least 20.
fn spread(mut sample: impl FnMut() -> Result<f64>) -> Result<Latency> {
    let (begun, mut samples) = (Instant::now(), Vec::new());
    while samples.len() < 20 || begun.elapsed() < Duration::from_millis(400) {
        samples.push(sample()?);
    }
    let [median_ns, p99_ns] = [0.5, 0.99].map(|share| quantile(&mut samples, share));
    Ok(Latency {
        median_ns,
        p99_ns,
        samples: samples.len(),
    })
}

fn quantile(values: &mut [f64], share: f64) -> f64 {
    let place = (values.len() as f64 * share) as usize;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}
