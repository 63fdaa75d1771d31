//! A model whose objects a test sets up, and in which processes note what they see.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use peekwarp::toolkit::{IdPool, Notice, Resource, Timer};
use peekwarp::{Backend, Result, Simulation};
use peekwarp_process::{Call, Env, ProcessModel, Processes, ResourceId, StoreId, hold, process};
use serde::{Deserialize, Serialize};

pub const DEADLINE: Duration = Duration::from_secs(120);

type Init = dyn Fn(&mut Env<Lab, ()>, &mut Bench) -> Result<()> + Send + Sync;

#[derive(Clone, Serialize)]
pub struct Lab {
    pub objects: u32,
    #[serde(skip)]
    init: Arc<Init>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bench {
    pub notes: Vec<String>,
    pub desk: Option<ResourceId>,
    /// The handler puts its events here.
    pub inbox: Option<StoreId<u64>>,
    /// One that is used as handlers do, with timers.
    pub crew: Option<Resource<u32>>,
    pub ids: Option<IdPool>,
}

impl ProcessModel for Lab {
    type State = Bench;
    type Event = u64;

    fn objects(&self) -> u32 {
        self.objects
    }

    fn init(&self, env: &mut Env<Self, ()>) -> Result<Bench> {
        let mut bench = Bench::default();
        (self.init)(env, &mut bench)?;
        Ok(bench)
    }

    fn handle(&self, event: &u64, env: &mut Env<Self>) -> Result<()> {
        let inbox = env.state.inbox.expect("the test has added one");
        env.change(inbox, |inbox, cx| _ = inbox.try_put(*event, cx))
    }

    fn handle_timer(&self, timer: Timer, env: &mut Env<Self>) -> Result<()> {
        let crew = env.state.crew.as_mut().expect("it has set the timer");
        match crew.handle(timer, env.cx)? {
            Notice::Served { customer, .. } => env.note(("served", customer)),
            Notice::Reneged(customer) => env.note(("reneged", customer)),
            other => env.note(other),
        }
        Ok(())
    }
}

pub trait Note {
    /// Notes it with the time, and with no quotation marks.
    fn note(&mut self, what: impl Debug);
}

impl Note for Env<'_, Lab> {
    fn note(&mut self, what: impl Debug) {
        self.state.notes.push(noted(self.now(), what));
    }
}

pub fn noted(time: f64, what: impl Debug) -> String {
    format!("{time}: {what:?}").replace('"', "")
}

impl Lab {
    pub fn new(
        objects: u32,
        init: impl Fn(&mut Env<Self, ()>, &mut Bench) -> Result<()> + Send + Sync + 'static,
    ) -> Processes<Self> {
        let init = Arc::new(init);
        Processes(Self { objects, init })
    }
}

pub fn simulation(lab: Processes<Lab>) -> Simulation<Processes<Lab>> {
    let simulation = Simulation::new(lab).backend(Backend::Sequential);
    simulation.max_wall(DEADLINE).event_timeout(DEADLINE)
}

/// What the processes of one object note. `verify` also passes that through bytes at each event.
#[track_caller]
pub fn notes(init: fn(&mut Env<Lab, ()>) -> Result<()>) -> Vec<String> {
    let lab = || simulation(Lab::new(1, move |env, _| init(env)));
    let outcome = lab().run().unwrap();
    lab().verify().unwrap();
    outcome.states()[0].state.notes.clone()
}

/// Makes a call after a delay.
#[process]
pub async fn after(_: &mut Env<Lab>, delay: f64, call: Call<Lab, Result<()>>) -> Result<()> {
    hold(delay).await;
    call.await
}
