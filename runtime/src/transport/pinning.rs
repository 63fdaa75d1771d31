//! Keeps each worker to a core of its own, while there are just as many workers as cores.
//!
//! Beside other work, a fair scheduler lets all threads take turns at sharing a core, and so it often
//! puts two workers on one. With a core to spare or too few, it knows better than we do.
//!
//! A worker with nothing to do trades cores with one that is queuing for its own. So the time that a
//! competing thread takes from a core is spread over the workers, wherever the scheduler moves that competing thread.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Claim;
use crate::os::sys::{self, Thread};

/// A worker that has waited this long watches another for as long again, and so on.
const FIRST_LOOK: Duration = Duration::from_micros(50);

/// Which worker has which core. A node's workers share it.
#[derive(Debug)]
pub struct CoreTable {
    /// Those that the thread which started the run may use.
    cores: Vec<usize>,
    /// One for each claim.
    assignments: Mutex<Vec<Assignment>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Assignment {
    core: usize,
    thread: Option<Thread>,
}

impl CoreTable {
    pub fn new() -> Self {
        let cores = sys::allowed_cores();
        let assignments = cores.iter().map(|&core| Assignment { core, thread: None });
        Self {
            assignments: Mutex::new(assignments.collect()),
            cores,
        }
    }

    fn assignments(&self) -> MutexGuard<'_, Vec<Assignment>> {
        self.assignments
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug)]
pub struct Pinning {
    table: Arc<CoreTable>,
    /// This worker's assignment, and the thread that took it.
    held: Option<(usize, Thread)>,
    /// The assignment that is watched, or was last.
    watched: usize,
    observation: Option<Observation>,
    /// How long the present wait had lasted at the last look.
    looked_at: Duration,
}

/// An assignment, and how long its thread had run by then.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Observation {
    assignment: Assignment,
    ran: Duration,
}

impl Pinning {
    pub fn new(table: Arc<CoreTable>) -> Self {
        Self {
            table,
            held: None,
            watched: 0,
            observation: None,
            looked_at: Duration::ZERO,
        }
    }

    /// Pins or frees the calling thread.
    pub fn apply(&mut self, claim: Option<Claim>) {
        let was_pinned = self.leave();
        let claim = claim.filter(|claim| claim.of == self.table.cores.len());
        self.held = claim.map(|claim| claim.nth).zip(Thread::current());
        if let Some((nth, thread)) = self.held {
            self.table.assignments()[nth].thread = Some(thread);
            self.go_to(nth);
        } else if was_pinned {
            sys::keep_to(&self.table.cores);
        }
    }

    /// Gives up this worker's assignment, if it has one.
    fn leave(&mut self) -> bool {
        let Some((nth, thread)) = self.held.take() else {
            return false;
        };
        // The assignment's next holder may have come already.
        let mut assignments = self.table.assignments();
        assignments[nth].thread.take_if(|holder| *holder == thread);
        true
    }

    /// Moves to an assignment's core. That can take a time slice, so it holds no lock, and may have to
    /// follow a trade that was made meanwhile.
    fn go_to(&self, nth: usize) {
        let mut taken = None;
        loop {
            let core = self.table.assignments()[nth].core;
            if taken.replace(core) == Some(core) {
                return;
            }
            sys::keep_to(&[core]);
        }
    }

    /// Having had nothing to do for the time `idle`, looks for a worker that is kept off its core.
    pub fn offer_core(&mut self, idle: Duration) {
        if idle < self.looked_at {
            (self.looked_at, self.observation) = (Duration::ZERO, None);
        }
        let Some((nth, thread)) = self
            .held
            .filter(|_| idle >= FIRST_LOOK.max(2 * self.looked_at))
        else {
            return;
        };
        self.looked_at = idle;
        let Ok(mut assignments) = self.table.assignments.try_lock() else {
            return;
        };
        let earlier = self.observation.take();
        // After a move, the assignment's next holder may be here before this worker has heard.
        let is_ours = assignments[nth].thread == Some(thread);
        if is_ours && earlier.is_some() && earlier == observe(assignments[self.watched]) {
            let (ours, theirs) = (assignments[nth].core, assignments[self.watched].core);
            (assignments[nth].core, assignments[self.watched].core) = (theirs, ours);
            // Under the lock, or this could overwrite where a later trade has put it.
            if let Some(other) = assignments[self.watched].thread {
                other.keep_to(&[ours]);
            }
            drop(assignments);
            return self.go_to(nth);
        }
        let mut others =
            (1..=assignments.len()).map(|step| (self.watched + step) % assignments.len());
        if let Some(next) = others.find(|other| *other != nth) {
            (self.watched, self.observation) = (next, observe(assignments[next]));
        }
    }
}

fn observe(assignment: Assignment) -> Option<Observation> {
    let ran = assignment.thread?.time_on_core()?;
    Some(Observation { assignment, ran })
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
            let (mut pinning, all) = (Pinning::new(CoreTable::new().into()), sys::allowed_cores());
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
            let table = Arc::new(CoreTable::new());
            let [mut ours, mut theirs] = [table.clone(), table].map(Pinning::new);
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
