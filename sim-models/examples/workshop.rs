//! A model with three kinds of object: machines that break, mechanics, and an office between them.
//!
//! The state is an enum with a variant for each kind, the id tells an object's kind, and the handler
//! matches on the state and the event together.
//!
//! ```sh
//! cargo run --release --example workshop -- run --set mechanics=4
//! ```

use std::collections::VecDeque;

use peekwarp::toolkit::Ids;
use peekwarp::{Context, Error, Model, Result, Setup};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Workshop {
    machines: u32,
    mechanics: u32,
    /// The mean time that a machine runs.
    uptime: f64,
    /// The mean time of a repair.
    repair: f64,
    /// Made by `prepare`.
    #[serde(skip)]
    ids: Kinds,
}

impl Default for Workshop {
    fn default() -> Self {
        Self {
            machines: 30,
            mechanics: 3,
            uptime: 100.0,
            repair: 10.0,
            ids: Kinds::default(),
        }
    }
}

#[derive(Default)]
struct Kinds {
    office: u32,
    mechanics: Ids,
    machines: Ids,
}

#[derive(Clone, Serialize, Deserialize)]
enum Object {
    Office(Office),
    Mechanic { repairs: u64 },
    Machine { broke_at: f64, downtime: f64 },
}

#[derive(Clone, Serialize, Deserialize)]
struct Office {
    broken: VecDeque<u32>,
    idle: VecDeque<u32>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Event {
    // For the office.
    Broken { machine: u32 },
    Idle { mechanic: u32 },
    // For a mechanic.
    Order { machine: u32 },
    // For a machine.
    Breakdown,
    Repaired,
}

#[derive(Serialize)]
struct Results {
    repairs: u64,
    /// From a breakdown to the end of its repair.
    mean_downtime: f64,
}

impl Office {
    fn dispatch(&mut self, cx: &mut Context<Workshop>) -> Result<()> {
        if let (Some(&machine), Some(&mechanic)) = (self.broken.front(), self.idle.front()) {
            self.broken.pop_front();
            self.idle.pop_front();
            cx.send(mechanic, 0.0, Event::Order { machine })?;
        }
        Ok(())
    }
}

impl Workshop {
    fn start_machine(&self, cx: &mut Context<Self>) -> Result<()> {
        let uptime = cx.rng().exponential(self.uptime);
        cx.send(cx.id(), uptime, Event::Breakdown)?;
        Ok(())
    }
}

impl Model for Workshop {
    type State = Object;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.ids.machines.end()
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Object> {
        let mechanics = self.ids.mechanics.all();
        Ok(match cx.id() {
            id if id == self.ids.office => Object::Office(Office {
                broken: VecDeque::new(),
                idle: mechanics.collect(),
            }),
            id if mechanics.contains(&id) => Object::Mechanic { repairs: 0 },
            _ => {
                self.start_machine(cx)?;
                Object::Machine {
                    broke_at: 0.0,
                    downtime: 0.0,
                }
            }
        })
    }

    fn handle(&self, object: &mut Object, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match (object, event) {
            (Object::Office(office), &Event::Broken { machine }) => {
                office.broken.push_back(machine);
                office.dispatch(cx)?;
            }
            (Object::Office(office), &Event::Idle { mechanic }) => {
                office.idle.push_back(mechanic);
                office.dispatch(cx)?;
            }
            (Object::Mechanic { repairs }, &Event::Order { machine }) => {
                *repairs += 1;
                let time = cx.rng().exponential(self.repair);
                cx.send(machine, time, Event::Repaired)?;
                cx.send(self.ids.office, time, Event::Idle { mechanic: cx.id() })?;
            }
            (Object::Machine { broke_at, .. }, Event::Breakdown) => {
                *broke_at = cx.now();
                cx.send(self.ids.office, 0.0, Event::Broken { machine: cx.id() })?;
            }
            (Object::Machine { broke_at, downtime }, Event::Repaired) => {
                *downtime += cx.now() - *broke_at;
                self.start_machine(cx)?;
            }
            _ => {
                return Err(Error::new(format!(
                    "{event:?} is for another kind of object"
                )));
            }
        }
        Ok(())
    }

    fn prepare(&mut self, _setup: &mut Setup) -> Result<()> {
        let [office, mechanics, machines] = Ids::ranges([1, self.mechanics, self.machines])?;
        self.ids = Kinds {
            office: office.id(0),
            mechanics,
            machines,
        };
        if self.uptime > 0.0 && self.repair > 0.0 {
            return Ok(());
        }
        Err(Error::new("`uptime` and `repair` must be above 0"))
    }

    fn end(&self) -> Option<f64> {
        Some(1e6)
    }

    fn results(&self, objects: &[Object]) -> impl Serialize {
        let (mut all_repairs, mut all_downtime) = (0, 0.0);
        for object in objects {
            match object {
                Object::Office(_) => {}
                Object::Mechanic { repairs } => all_repairs += repairs,
                Object::Machine { downtime, .. } => all_downtime += downtime,
            }
        }
        Results {
            repairs: all_repairs,
            mean_downtime: all_downtime / all_repairs as f64,
        }
    }
}

fn main() -> std::process::ExitCode {
    peekwarp::cli::main::<Workshop>()
}

#[test]
fn it_is_the_machine_repair_queue() -> Result<()> {
    use peekwarp::{Backend, Simulation};

    // The chance that n machines are down is in proportion to `weight`.
    let (mut weight, mut total, mut down) = (1.0, 1.0, 0.0);
    for n in (1..=30).map(f64::from) {
        weight *= (31.0 - n) / 100.0 * 10.0 / n.min(3.0);
        (total, down) = (total + weight, down + n * weight);
    }
    let by_littles_law = down / total / ((30.0 - down / total) / 100.0);

    let workshop = |backend| Simulation::new(Workshop::default()).backend(backend);
    let outcome = workshop(Backend::Sequential).run()?;
    let downtime = outcome.results()["mean_downtime"].as_f64().unwrap();
    assert!((downtime / by_littles_law - 1.0).abs() < 0.03, "{downtime}");

    let [one, other] =
        [Backend::Sequential, Backend::Threads].map(|backend| workshop(backend).end(5000.0).run());
    assert_eq!(one?.digest(), other?.digest());
    Ok(())
}
