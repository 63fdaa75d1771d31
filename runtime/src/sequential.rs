//! The sequential engine: one thread, each event once, in order. It is the kernel's oracle.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::control::config::NodeConfig;
use crate::control::coordinator::{Coordinator, Writer};
use crate::control::protocol::{Command, GvtReport};
use crate::error::{Method, RunError};
use crate::event::order::Key;
use crate::lp::burst::BurstSize;
use crate::lp::event_loop::{EventLoop, Executed, InOrder};
use crate::lp::shard::Shard;
use crate::model::Model;
use crate::model::context::{Context, Exit, RunConstants, VirtualClock};
use crate::os::memory::Pressure;
use crate::outcome::Conclusion;

/// The time between two reports to the coordinator.
const PERIOD: Duration = Duration::from_micros(100);

struct Sequential<M: Model> {
    shard: Shard<M>,
    cx: Context<M>,
    burst: BurstSize,
    started: Instant,
}

/// Runs to the end. There is no outcome if the supervisor gave the run up.
pub fn run<M: Model>(
    model: Arc<M>,
    node: &NodeConfig,
    coordinator: &mut Coordinator,
    clock: Option<Rc<dyn VirtualClock>>,
) -> Conclusion {
    let mut engine = Sequential {
        cx: Context::new(model.objects(), None, clock),
        shard: Shard::new(model, node, 0),
        burst: BurstSize::new(),
        started: Instant::now(),
    };
    let mut command = coordinator.first_broadcast(Duration::ZERO)?.command;
    while !node.status.is_aborted() && !matches!(command, Command::Exit(_)) {
        engine.follow(command, &mut coordinator.writer)?;
        let shard = &mut engine.shard;
        let gvt = GvtReport::at(shard.earliest());
        command = coordinator
            .decide(shard.report(gvt, Key::NEVER), engine.started.elapsed())?
            .command;
        if let Some(states) = coordinator.take_sampled() {
            shard.take_back(states);
        }
    }
    Ok(coordinator.take_outcome())
}

impl<M: Model> Sequential<M> {
    fn follow(&mut self, command: Command, writer: &mut Writer) -> Result<(), RunError> {
        match command {
            Command::Init {
                recording,
                trace,
                snapshot,
                wants_breakdown,
                ..
            } => {
                self.shard.touches = wants_breakdown.then(Default::default);
                self.cx.set_recording(recording);
                self.cx.constants = RunConstants {
                    trace: *trace,
                    ..self.shard.constants.clone()
                };
                match snapshot {
                    Some(source) => self.shard.restore(&source)?,
                    None if self.shard.take_over() => {}
                    None => self.init()?,
                }
            }
            Command::Run { horizon, .. } => {
                self.run_burst(horizon, writer)?;
                self.check_memory().map_err(RunError::Memory)?;
            }
            Command::Collect { with_states } => self.shard.collect(with_states, &mut || ())?,
            Command::Finish { objects, time, end } => {
                self.shard.finish(objects, time, end, &mut self.cx)
            }
            Command::Verify(source) => self.shard.verify(&source),
            Command::Suspend => self.shard.hand_over(),
            Command::Save(folder) => self.shard.save(&folder)?,
            Command::Gather => self.shard.gather()?,
            // Nothing is ever in flight, and with no policy there is no change of mode.
            Command::Quiesce(_) | Command::Move(_) | Command::Shift(_) | Command::Switch(_) => {}
            Command::Copy | Command::Restore | Command::Discard | Command::InitAgain => {}
            Command::Exit(_) => {}
            // There are no other nodes.
            Command::SkipRecords(_) | Command::DropRecords(_) => {}
        }
        Ok(())
    }

    fn init(&mut self) -> Result<(), RunError> {
        while self.shard.init_next(&mut self.cx)? {
            self.cx
                .take_sends(|message| self.shard.pending.insert(message));
            self.check_memory().map_err(RunError::Input)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn run_burst(&mut self, horizon: Key, writer: &mut Writer) -> Result<(), RunError> {
        let Self {
            shard,
            cx,
            burst,
            started,
        } = self;
        burst.start(started.elapsed(), PERIOD);
        cx.sent_bytes = 0;
        let (mut executed, mut written) = (Executed::default(), Ok(()));
        let list = &mut InOrder {
            pending: &mut shard.pending,
            limit: shard.effects.limit(horizon, Key::NEVER),
        };
        // An event's records are written at once, since the next event may never return.
        let conclude = &mut |cx: &mut Context<M>, events| {
            if matches!(cx.exit, Exit::Done | Exit::Stop) {
                written = writer.write(&mut cx.recorder.records, events);
            }
            shard.effects.take_from(Method::Handle, cx);
            // With a slow reader, the rest of the burst could take any time.
            written.is_ok() && !shard.effects.is_limiting() && shard.status.end_request().is_none()
        };
        let event_loop = EventLoop {
            model: &*shard.model,
            heartbeat: &shard.status.heartbeats[0],
            first: shard.totals.stats.executed,
            most: burst.left(),
            executed: &mut executed,
            touches: &mut shard.touches,
            conclude,
        };
        event_loop.run(&mut shard.objects, list, cx);
        executed.add_to(&mut shard.totals);
        shard.totals.stats.sequential = shard.totals.stats.executed;
        burst.count_many(executed.events);
        burst.finish(started.elapsed());
        written
    }

    fn check_memory(&mut self) -> Result<(), String> {
        match self.shard.memory.poll(self.started.elapsed()) {
            Some(Pressure::Over) => self.shard.memory.reclaim(),
            _ => Ok(()),
        }
    }
}
