//! Keeps each worker to a core of its own, while there are just as many workers as cores.
//!
//! Beside other work, a fair scheduler lets all threads take turns at sharing a core, and so it often
//! puts two workers on one. With a core to spare or too few, it knows better than we do.
//!
//! A worker with nothing to do trades cores with one that is queuing for its own. So the time that a
//! rival takes from a core is spread over the workers, wherever the scheduler moves that rival.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Claim;
use crate::sys::{self, Thread};

/// A worker that has waited this long watches another for as long again, and so on.
const FIRST_LOOK: Duration = Duration::from_micros(50);

/// Which worker has which core. A node's workers share it.
#[derive(Debug)]
pub struct Seating {
    /// Those that the thread which started the run may use.
    cores: Vec<usize>,
    /// One for each claim.
    seats: Mutex<Vec<Seat>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Seat {
    core: usize,
    thread: Option<Thread>,
}

impl Seating {
    pub fn new() -> Self {
        let cores = sys::allowed_cores();
        let seats = cores.iter().map(|&core| Seat { core, thread: None });
        Self {
            seats: Mutex::new(seats.collect()),
            cores,
        }
    }

    fn seats(&self) -> MutexGuard<'_, Vec<Seat>> {
        self.seats.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug)]
pub struct Pinning {
    seating: Arc<Seating>,
    /// This worker's seat, and the thread that took it.
    held: Option<(usize, Thread)>,
    /// The seat that is watched, or was last.
    watched: usize,
    sighting: Option<Sighting>,
    /// How long the present wait had lasted at the last look.
    looked_at: Duration,
}

/// A seat, and how long its thread had run by then.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Sighting {
    seat: Seat,
    ran: Duration,
}

impl Pinning {
    pub fn new(seating: Arc<Seating>) -> Self {
        Self {
            seating,
            held: None,
            watched: 0,
            sighting: None,
            looked_at: Duration::ZERO,
        }
    }

    /// Pins or frees the calling thread.
    pub fn apply(&mut self, claim: Option<Claim>) {
        let was_pinned = self.leave();
        let claim = claim.filter(|claim| claim.of == self.seating.cores.len());
        self.held = claim.map(|claim| claim.nth).zip(Thread::current());
        if let Some((nth, thread)) = self.held {
            self.seating.seats()[nth].thread = Some(thread);
            self.go_to(nth);
        } else if was_pinned {
            sys::keep_to(&self.seating.cores);
        }
    }

    /// Gives up this worker's seat, if it has one.
    fn leave(&mut self) -> bool {
        let Some((nth, thread)) = self.held.take() else {
            return false;
        };
        // The seat's next holder may have come already.
        let mut seats = self.seating.seats();
        seats[nth].thread.take_if(|sitter| *sitter == thread);
        true
    }

    /// Moves to a seat's core. That can take a time slice, so it holds no lock, and may have to
    /// follow a trade that was made meanwhile.
    fn go_to(&self, nth: usize) {
        let mut taken = None;
        loop {
            let core = self.seating.seats()[nth].core;
            if taken.replace(core) == Some(core) {
                return;
            }
            sys::keep_to(&[core]);
        }
    }

    /// Having had nothing to do for the time `idle`, looks for a worker that is kept off its core.
    pub fn offer_core(&mut self, idle: Duration) {
        if idle < self.looked_at {
            (self.looked_at, self.sighting) = (Duration::ZERO, None);
        }
        let Some((nth, thread)) = self
            .held
            .filter(|_| idle >= FIRST_LOOK.max(2 * self.looked_at))
        else {
            return;
        };
        self.looked_at = idle;
        let Ok(mut seats) = self.seating.seats.try_lock() else {
            return;
        };
        let earlier = self.sighting.take();
        // After a move, the seat's next holder may be here before this worker has heard.
        let is_ours = seats[nth].thread == Some(thread);
        if is_ours && earlier.is_some() && earlier == sight(seats[self.watched]) {
            let (ours, theirs) = (seats[nth].core, seats[self.watched].core);
            (seats[nth].core, seats[self.watched].core) = (theirs, ours);
            // Under the lock, or this could overwrite where a later trade has put it.
            if let Some(other) = seats[self.watched].thread {
                other.keep_to(&[ours]);
            }
            drop(seats);
            return self.go_to(nth);
        }
        let mut others = (1..=seats.len()).map(|step| (self.watched + step) % seats.len());
        if let Some(next) = others.find(|other| *other != nth) {
            (self.watched, self.sighting) = (next, sight(seats[next]));
        }
    }
}

fn sight(seat: Seat) -> Option<Sighting> {
    let ran = seat.thread?.time_on_core()?;
    Some(Sighting { seat, ran })
}

impl Drop for Pinning {
    fn drop(&mut self) {
        self.leave();
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::sync::mpsc::channel;
    use std::time::Instant;

    use super::*;

    const DEADLINE: Duration = Duration::from_secs(30);

    #[test]
    fn a_worker_is_pinned_only_while_the_workers_fill_the_cores() {
        let test = || {
            let (mut pinning, all) = (Pinning::new(Seating::new().into()), sys::allowed_cores());
            let (nth, of) = (all.len() - 1, all.len());
            for release in [None, Some(Claim { nth, of: of + 1 })] {
                pinning.apply(Some(Claim { nth, of }));
                assert_eq!(sys::allowed_cores(), [all[nth]]);
                pinning.apply(release);
                assert_eq!(sys::allowed_cores(), all);
            }
        };
        std::thread::spawn(test).join().unwrap();
    }

    fn wait_once(pinning: &mut Pinning) {
        (0..3).for_each(|looks| pinning.offer_core(looks * FIRST_LOOK));
    }

    #[test]
    fn an_idle_worker_trades_cores_with_one_that_does_not_run() {
        let [first, second, ..] = sys::allowed_cores()[..] else {
            return eprintln!("skipped: it needs two cores");
        };
        let test = move || {
            sys::keep_to(&[first, second]);
            let seating = Arc::new(Seating::new());
            let [mut ours, mut theirs] = [seating.clone(), seating].map(Pinning::new);
            let (wake, woken) = channel();
            let other = std::thread::spawn(move || {
                theirs.apply(Some(Claim { nth: 1, of: 2 }));
                woken.recv_timeout(DEADLINE).unwrap();
                sys::allowed_cores()
            });
            ours.apply(Some(Claim { nth: 0, of: 2 }));
            let started = Instant::now();
            while sys::allowed_cores() == [first] {
                assert!(started.elapsed() < DEADLINE);
                wait_once(&mut ours);
            }
            wake.send(()).unwrap();
            assert_eq!(other.join().unwrap(), [first]);

            // Nobody is left to trade with, and a new claim keeps the core.
            wait_once(&mut ours);
            ours.apply(Some(Claim { nth: 0, of: 2 }));
            assert_eq!(sys::allowed_cores(), [second]);
        };
        std::thread::spawn(test).join().unwrap();
    }
}
