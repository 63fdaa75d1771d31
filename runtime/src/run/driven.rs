//! A run that a program advances step by step.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};

use serde::Serialize;

use super::launch::Launch;
use super::running_output::RunningOutput;
use super::settings::Settings;
use super::simulation::Simulation;
use crate::codec::{self, json};
use crate::control::config::Origin;
use crate::control::status::NodeStatus;
use crate::engines::Runnable;
use crate::error::{Number, RunError};
use crate::event::message::{Body, Message};
use crate::event::order::Time;
use crate::lp::handover::Handover;
use crate::lp::image::Image;
use crate::lp::shard::{AT_REST, Object};
use crate::model::Model;
use crate::model::meta::ObjectMeta;
use crate::model::rng::Rng;
use crate::outcome::{AnyOutcome, Ended, Outcome};
use crate::snapshot::manifest::SnapshotPosition;

/// A run that stands between two times, for co-simulation, control loops and tests.
///
/// However it is divided into steps, it has the digest of an unbroken run. Each step hands all objects and
/// pending events to the engine and back, so a large model should take long steps.
///
/// ```
/// use peekwarp::{Context, Model, Result, Simulation};
///
/// /// It loses a litre in each unit of time.
/// struct Tank;
///
/// impl Model for Tank {
///     type State = f64;
///     type Event = Option<f64>; // a refill, or else a leak
///
///     fn objects(&self) -> u32 { 1 }
///     fn init(&self, cx: &mut Context<Self>) -> Result<f64> { cx.send(0, 0.5, None).map(|_| 10.0) }
///     fn handle(&self, level: &mut f64, refill: &Option<f64>, cx: &mut Context<Self>) -> Result<()> {
///         *level += refill.unwrap_or(-1.0);
///         refill.is_none().then(|| cx.send(0, 1.0, None)).transpose().map(drop)
///     }
/// }
///
/// let mut run = Simulation::new(Tank).start()?;
/// run.advance_to(4.0)?;
/// assert_eq!(run.states(), [6.0]);
///
/// let mut untouched = run.fork()?;
/// run.inject(0, run.now(), Some(20.0))?;
/// run.advance_to(6.0)?;
/// untouched.advance_to(6.0)?;
/// assert_eq!((run.finish()?.states()[0], untouched.states()[0]), (24.0, 4.0));
/// # Ok::<(), peekwarp::RunError>(())
/// ```
pub struct DrivenRun<M: Model> {
    steps: Steps,
    states: Vec<M::State>,
    metas: Vec<ObjectMeta>,
    events: Vec<Message<M::Event>>,
}

impl<M: Model> Simulation<M> {
    /// Makes the objects, and gives a run that stands at its start. It cannot have a cluster, a checkpoint,
    /// a profile or a schedule. [`max_wall`](Self::max_wall) bounds each step.
    pub fn start(self) -> Result<DrivenRun<M>, RunError> {
        let steps = Steps::new(Box::new(self.model), self.settings)?;
        let mut run = DrivenRun {
            steps,
            states: Vec::new(),
            metas: Vec::new(),
            events: Vec::new(),
        };
        run.step(run.steps.now)?;
        Ok(run)
    }
}

impl<M: Model> DrivenRun<M> {
    /// Runs the events before `time`, or before the simulation's end if that is earlier. Their records are
    /// then written. If it fails, so does every later call.
    pub fn advance_to(&mut self, time: f64) -> Result<(), RunError> {
        let until = self.steps.admit("the time to advance to", time)?;
        if until > self.steps.now && !self.steps.is_over() {
            self.step(until)
        } else {
            Ok(())
        }
    }

    /// The time at which it stands.
    pub fn now(&self) -> f64 {
        self.steps.now.get()
    }

    /// Why the last step went no further, if it reached the simulation's end or fell short. Only after
    /// [`Ended::MaxWall`] and [`Ended::Interrupted`] can the run go on.
    pub fn ended(&self) -> Option<Ended> {
        self.steps.ended
    }

    /// The states, by id. A run that has failed has none.
    pub fn states(&self) -> &[M::State] {
        &self.states
    }

    /// Schedules `event` for the object `to`, as if that had sent it to itself before all else at this time.
    pub fn inject(&mut self, to: u32, time: f64, event: M::Event) -> Result<(), RunError> {
        let refuse =
            |why: &dyn fmt::Display| RunError::Input(format!("cannot inject the event: {why}"));
        let (time, cut) = (
            self.steps.admit("the event's time", time)?,
            self.steps.position()?.cut,
        );
        if self.steps.is_over() || time == Time::NEVER {
            return Err(refuse(&"its time is beyond the run's end"));
        }
        codec::heap_size(&event).map_err(|why| refuse(&why))?;
        let meta = self
            .metas
            .get_mut(to as usize)
            .ok_or_else(|| refuse(&format_args!("there is no object {to}")))?;
        let sent = meta.sent_at(cut.time);
        let key = cut
            .cause(time, M::priority(&event), to, sent)
            .ok_or_else(|| refuse(&"there are too many at one time"))?;
        *meta = ObjectMeta::at(cut.time, &meta.rng(), sent + 1);
        self.events.push(Message::new(key, to, Body::Event(event)));
        Ok(())
    }

    /// A copy that goes its own way. It has the same engine, but no output and no callbacks.
    pub fn fork(&self) -> Result<Self, RunError> {
        Ok(Self {
            steps: self.steps.fork()?,
            states: self.states.clone(),
            metas: self.metas.clone(),
            events: self.events.clone(),
        })
    }

    /// Writes a snapshot to `folder`, which must be new or empty, for [`Simulation::resume`] or
    /// [`Simulation::branch`]. The `parameters` are the model as it was given to [`Simulation::new`].
    pub fn checkpoint(
        &self,
        folder: impl Into<PathBuf>,
        parameters: &impl Serialize,
    ) -> Result<(), RunError> {
        let mut copy = self.fork()?;
        let Steps { launch, end, .. } = &mut copy.steps;
        launch.keep_snapshots(folder.into(), json::to_json(parameters), *end)?;
        copy.step(copy.steps.last())
    }

    /// Has every generator go on with other numbers, also those in states and events, as in a
    /// [`branch`](Simulation::branch) with this seed.
    pub fn reseed(&mut self, seed: u64) -> Result<(), RunError> {
        if seed == self.steps.launch.node.constants.seed {
            return Ok(());
        }
        let reseeded = Rng::reseeding(Some(seed), || {
            for state in &mut self.states {
                *state = codec::round_trip(state)?;
            }
            for message in &mut self.events {
                if let Body::Event(event) = &mut message.body {
                    *event = codec::round_trip(event)?;
                }
            }
            self.metas.iter_mut().try_for_each(|meta| {
                codec::round_trip(&meta.rng())
                    .map(|rng| *meta = ObjectMeta::at(meta.clock, &rng, meta.sent))
            })
        });
        let Launch { node, settings, .. } = &mut self.steps.launch;
        settings.setup_seed.get_or_insert(settings.seed);
        (node.constants.seed, settings.seed) = (seed, seed);
        reseeded.map_err(|error| codec::unreadable("a state or an event", error))
    }

    /// Ends the run where it stands, with [`finish`](Model::finish) and the results.
    pub fn finish(mut self) -> Result<Outcome<M>, RunError> {
        self.hand_over();
        self.steps.finish().map(Outcome::new)
    }

    fn hand_over(&mut self) -> Arc<Handover<M>> {
        let ids = (0..self.states.len() as u32).collect();
        let objects = self
            .metas
            .drain(..)
            .zip(self.states.drain(..))
            .map(|(meta, state)| Object::new(meta, Some(state)));
        let shared = Arc::new(Handover(Mutex::new(Image {
            ids,
            objects: objects.collect(),
            events: std::mem::take(&mut self.events),
        })));
        self.steps.launch.node.handover = Some(shared.clone());
        shared
    }

    fn step(&mut self, until: Time) -> Result<(), RunError> {
        let shared = self.hand_over();
        self.steps.advance(until)?;
        let mut image = std::mem::take(&mut *shared.lock());
        image.sort_by_id();
        for object in image.objects {
            self.metas.push(object.meta);
            self.states.push(object.state.expect(AT_REST));
        }
        self.events = image.events;
        Ok(())
    }
}

impl<M: Model> fmt::Debug for DrivenRun<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DrivenRun")
            .field("now", &self.now())
            .field("ended", &self.ended())
            .finish_non_exhaustive()
    }
}

/// Starts the engine once for each step, from where the last has left off.
struct Steps {
    launch: Launch,
    /// `None` once the run has failed.
    output: Option<RunningOutput>,
    end: Time,
    now: Time,
    ended: Option<Ended>,
}

impl Steps {
    fn new(model: Box<dyn Runnable>, settings: Settings) -> Result<Self, RunError> {
        if settings.cluster.is_some()
            || settings.snapshots.folder.is_some()
            || settings.profile.is_some()
            || settings.schedule.is_some()
        {
            return Err(RunError::Input("a run that a program drives cannot have a cluster, a checkpoint, a profile or a schedule".to_owned()));
        }
        let output = RunningOutput::start(&settings.supervisor.sinks)?;
        let launch = Launch::new(model, settings, None)?;
        let (config, start) = (&launch.coordinator_config, launch.node.start);
        let now = config
            .origin
            .as_ref()
            .map_or(start, |origin| origin.position.cut.time);
        Ok(Self {
            output: Some(output),
            end: config.end,
            now,
            ended: None,
            launch,
        })
    }

    fn position(&self) -> Result<SnapshotPosition, RunError> {
        let origin = self
            .launch
            .coordinator_config
            .origin
            .as_ref()
            .filter(|_| self.output.is_some());
        origin
            .map(|origin| origin.position)
            .ok_or_else(|| RunError::Input("the run has failed".to_owned()))
    }

    fn is_over(&self) -> bool {
        !matches!(self.ended, None | Some(Ended::MaxWall | Ended::Interrupted))
    }

    fn admit(&self, what: &str, time: f64) -> Result<Time, RunError> {
        self.position()?;
        match time >= self.now.get() {
            true => Ok(Time::new(time)),
            false => Err(RunError::Input(format!(
                "{what} is {}, and the run is at {}",
                Number(time),
                Number(self.now.get())
            ))),
        }
    }

    fn advance(&mut self, until: Time) -> Result<(), RunError> {
        let (sender, positions) = mpsc::channel();
        self.launch.coordinator_config.on_suspend = Some(sender);
        let summary = self.run(until.min(self.end))?.summary;
        let position = positions.try_recv().expect("the run was suspended");
        self.launch.coordinator_config.origin = Some(Origin {
            position,
            source: None,
        });
        self.now = self.now.max(Time::new(summary.time));
        self.ended =
            Some(summary.ended).filter(|why| *why != Ended::EndTime || self.now >= self.end);
        Ok(())
    }

    fn finish(mut self) -> Result<AnyOutcome, RunError> {
        self.position()?;
        self.launch.coordinator_config.on_suspend = None;
        self.run(self.last())?.whole()
    }

    /// The end of a step that runs no event.
    fn last(&self) -> Time {
        if self.is_over() { self.end } else { self.now }
    }

    fn run(&mut self, end: Time) -> Result<AnyOutcome, RunError> {
        let launch = &mut self.launch;
        launch.coordinator_config.end = end;
        launch.node.status = Arc::new(NodeStatus::new(launch.node.layout.workers_per_node));
        let outcome = launch.run(None).and_then(|outcome| {
            launch
                .coordinator_config
                .sinks
                .flush()
                .map(|()| outcome)
                .map_err(RunError::Output)
        });
        match self.output.take_if(|_| outcome.is_err()) {
            Some(output) => output.keep(outcome),
            None => outcome,
        }
    }

    fn fork(&self) -> Result<Self, RunError> {
        self.position()?;
        let launch = self.launch.fork();
        Ok(Self {
            output: Some(RunningOutput::start(&launch.settings.supervisor.sinks)?),
            launch,
            ..*self
        })
    }
}
