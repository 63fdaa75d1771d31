//! A model that misbehaves in a state which only speculation reaches, or else for real.

use std::hint::black_box;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use peekwarp::{Context, Error, Model, Result};
use serde::{Deserialize, Serialize};

use crate::process::{own_mebibytes, wait_for};
use crate::signal::Signal;

/// What the victim does if its event at time 2 finds it unguarded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs, reason = "each is one line of `misbehave`")]
pub enum Fault {
    #[default]
    Panic,
    Error,
    NoSuchObject,
    NegativeDelay,
    NanDelay,
    InfiniteDelay,
    Past,
    Oversize,
    Stop,
    Check,
    Send,
    SwallowOnce,
    SwallowForEver,
    Spin,
    Allocate,
    Hoard,
    Emit,
    Devour,
    Table,
    KeepLock,
    Swell,
    Sleep,
    ScopedThread,
    Lock,
    Print,
}

impl Fault {
    /// Whether it chooses for itself when the rescue may come.
    fn raises_signal(self) -> bool {
        use Fault::{Devour, Emit, Hoard, KeepLock, Swell};
        matches!(self, Hoard | Emit | Devour | KeepLock | Swell)
    }
}

/// How the guard, sent by object 0 at time 1, reaches the victim.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rescue {
    /// Straight, for time 1.5.
    #[default]
    Straggler,
    /// Straight, for the victim's own time. It is earlier only by its sender's id.
    Tie,
    /// By way of the victim's neighbour, which is on the victim's worker.
    Neighbour,
    /// Only in answer to a message that the victim's worker sends just before the fault.
    Reply,
    /// It never does, so the fault is real.
    Never,
}

/// The last object is the victim. The one before it shares its worker, and object 0 does not.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Hazard {
    /// What goes wrong.
    pub fault: Fault,
    /// What prevents it.
    pub rescue: Rescue,
    /// With a folder for signals, the guard is not sent until the fault has begun.
    pub signals: Option<PathBuf>,
    #[serde(skip)]
    lock: Mutex<u64>,
    #[serde(skip)]
    has_swollen: AtomicBool,
    #[serde(skip)]
    table: OnceLock<Vec<Vec<u8>>>,
    #[serde(skip)]
    is_table_wanted: AtomicBool,
}

/// Enough for two on each of six workers.
const OBJECTS: u32 = 12;
/// The object that misbehaves.
pub const VICTIM: u32 = OBJECTS - 1;

/// What an object has seen.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Observed {
    is_guarded: bool,
    draws: Vec<u32>,
}

/// The events that lead to the fault, or prevent it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs, reason = "each is one arm of `handle`")]
pub enum Step {
    Ask,
    Rescue,
    Relay,
    Guard,
    Risk,
    Note(String),
}

impl Hazard {
    /// The model with its fault and rescue.
    pub fn new(fault: Fault, rescue: Rescue, signals: Option<PathBuf>) -> Self {
        Self {
            fault,
            rescue,
            signals,
            ..Self::default()
        }
    }

    /// Takes 100 MB, of which the last half only once the guard has come.
    fn table(&self) -> &[Vec<u8>] {
        let row = |index| {
            while index == 50 && !self.is_table_wanted.load(Relaxed) {
                std::hint::spin_loop();
            }
            std::thread::sleep(Duration::from_millis(1));
            vec![1; 1 << 20]
        };
        self.table.get_or_init(|| (0..100).map(row).collect())
    }

    /// Repeats `step`, and lets the rescue come only once that has failed or stands still.
    fn until_stopped(&self, mut step: impl FnMut() -> Result<()>) -> Result<()> {
        let (steps, signal) = (Arc::new(AtomicUsize::new(0)), self.signal());
        let counted = steps.clone();
        std::thread::spawn(move || {
            let mut seen = usize::MAX;
            while std::mem::replace(&mut seen, counted.load(Relaxed)) != seen {
                std::thread::sleep(Duration::from_millis(200));
            }
            signal.iter().for_each(Signal::raise);
        });
        loop {
            step()?;
            steps.fetch_add(1, Relaxed);
        }
    }

    fn signal(&self) -> Option<Signal> {
        self.signals
            .as_ref()
            .map(|folder| Signal::new(folder, "misbehaving"))
    }

    fn misbehave(&self, state: &mut Observed, cx: &mut Context<Self>) -> Result<()> {
        let note = || Step::Note(String::new());
        let sleep = || std::thread::sleep(Duration::from_micros(50));
        match self.fault {
            Fault::Panic => panic!("unguarded"),
            Fault::Error => return Err(Error::new("unguarded")),
            // The errors of bad sends are ignored, and must count even so.
            Fault::NoSuchObject => drop(cx.send(OBJECTS, 1.0, note())),
            Fault::NegativeDelay => drop(cx.send(0, -1.0, note())),
            Fault::NanDelay => drop(cx.send(0, f64::NAN, note())),
            Fault::InfiniteDelay => drop(cx.send(0, f64::INFINITY, note())),
            Fault::Past => drop(cx.send_at(0, 1.0, note())),
            Fault::Oversize => drop(cx.send(VICTIM, 1.0, Step::Note("x".repeat(5 << 20)))),
            Fault::Stop => cx.stop(),
            Fault::Check => loop {
                cx.check()?;
            },
            Fault::Send => loop {
                sleep();
                cx.send(0, 1.0, note())?;
            },
            Fault::SwallowOnce => while cx.check().is_ok() {},
            Fault::SwallowForEver => loop {
                black_box(cx.check().is_ok());
            },
            Fault::Spin => loop {
                state.draws[0] = black_box(state.draws[0]).wrapping_add(1);
            },
            Fault::Allocate => loop {
                state.draws = black_box(vec![1; 1 + cx.rng().below(5000) as usize]);
            },
            Fault::Hoard => self.until_stopped(|| {
                state.draws.extend([1; 1 << 15]);
                std::thread::sleep(Duration::from_micros(500));
                cx.check()
            })?,
            Fault::Emit => self.until_stopped(|| cx.emit("spam", &"x".repeat(1000)))?,
            Fault::Devour => self.until_stopped(|| {
                std::mem::forget(black_box(vec![1_u8; 1 << 16]));
                Ok(())
            })?,
            Fault::Table => drop(black_box(self.table())),
            Fault::KeepLock => {
                let _held = self.lock.lock();
                self.signal().iter().for_each(Signal::raise);
                loop {
                    sleep();
                }
            }
            // It returns, and the rescue comes only once the memory has been given back. To wait for it to run again
            // would not do: an object that was rolled back may be made to wait for GVT.
            Fault::Swell if self.has_swollen.swap(true, Relaxed) => {}
            Fault::Swell => {
                state.draws = vec![1; 24 << 20];
                let signal = self.signal();
                std::thread::spawn(move || {
                    wait_for("the undoing", || {
                        (own_mebibytes("VmRSS") < 80).then_some(())
                    });
                    signal.iter().for_each(Signal::raise);
                });
            }
            Fault::Sleep => loop {
                sleep();
            },
            Fault::ScopedThread => {
                let mut on_stack = [7_u32; 64];
                std::thread::scope(|scope| {
                    scope.spawn(|| {
                        loop {
                            // Anybody who reused the stack or the state would be caught here.
                            if black_box(&mut on_stack) != &[7; 64]
                                || black_box(&mut *state).is_guarded
                            {
                                std::process::abort();
                            }
                            state.draws.fill(9);
                            std::thread::sleep(Duration::from_millis(2));
                        }
                    });
                });
            }
            Fault::Lock => loop {
                *self.lock.lock()? += 1;
            },
            Fault::Print => loop {
                println!("speculating");
            },
        }
        Ok(())
    }
}

impl Model for Hazard {
    type State = Observed;
    type Event = Step;

    fn objects(&self) -> u32 {
        OBJECTS
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Observed> {
        match (cx.id(), self.rescue) {
            (VICTIM, rescue) => {
                cx.send(VICTIM, 2.0, Step::Risk)?;
                if rescue == Rescue::Reply {
                    cx.send(VICTIM, 0.5, Step::Ask)?;
                }
            }
            (0, Rescue::Straggler | Rescue::Tie | Rescue::Neighbour) => {
                cx.send(0, 1.0, Step::Rescue)?;
            }
            _ => {}
        }
        Ok(Observed::default())
    }

    fn handle(&self, state: &mut Observed, step: &Step, cx: &mut Context<Self>) -> Result<()> {
        // Before any fault, so that a stopped event has changed, drawn, sent and emitted.
        state.draws.push(cx.rng().below(1 << 30));
        cx.emit("steps", &(cx.now(), cx.id(), state.is_guarded))?;
        match step {
            Step::Ask => drop(cx.send_at(0, 1.0, Step::Rescue)?),
            Step::Rescue => {
                match self.signal() {
                    // Its checks keep the rounds going, for a victim that has reported before it swells.
                    Some(signal) if self.fault == Fault::Swell => {
                        signal.wait_with(|| cx.check())?
                    }
                    signal => signal.iter().for_each(Signal::wait),
                }
                match self.rescue {
                    Rescue::Tie => cx.send_at(VICTIM, 2.0, Step::Guard)?,
                    Rescue::Neighbour => cx.send_at(VICTIM - 1, 1.25, Step::Relay)?,
                    _ => cx.send_at(VICTIM, 1.5, Step::Guard)?,
                };
            }
            Step::Relay => drop(cx.send_at(VICTIM, 1.5, Step::Guard)?),
            Step::Guard => {
                if self.fault == Fault::Table {
                    self.is_table_wanted.store(true, Relaxed);
                    black_box(self.table());
                }
                state.is_guarded = self.lock.lock().is_ok();
            }
            Step::Risk => {
                cx.send(0, 1.0, Step::Note(format!("guarded: {}", state.is_guarded)))?;
                if !state.is_guarded {
                    self.signal()
                        .iter()
                        .filter(|_| !self.fault.raises_signal())
                        .for_each(Signal::raise);
                    self.misbehave(state, cx)?;
                }
            }
            Step::Note(note) => state.draws.push(note.len() as u32),
        }
        Ok(())
    }

    fn finish(&self, _: &Observed, _: &mut Context<Self>) -> Result<()> {
        if self.fault == Fault::KeepLock {
            drop(self.lock.lock());
        }
        Ok(())
    }

    fn results(&self, states: &[Observed]) -> impl Serialize {
        states.to_vec()
    }
}
