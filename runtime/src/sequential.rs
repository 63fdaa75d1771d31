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
use crate::lp::handler;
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
            Command::Copy | Command::Restore | Command::Exit(_) => {}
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
        let (status, model) = (shard.status.clone(), shard.model.clone());
        let mut objects = std::mem::take(&mut *shard.objects);
        let heartbeat = &status.heartbeats[0];
        burst.start(started.elapsed(), PERIOD);
        cx.sent_bytes = 0;
        let horizon = shard.effects.limit(horizon, Key::NEVER);
        while !burst.is_over() && !cx.has_sent_much() {
            let Some((event_id, event)) = shard.next_event(&horizon) else {
                break;
            };
            shard.prefetch(&objects);
            burst.count();
            shard.totals.stats.executed += 1;
            shard.totals.latest = event_id.key.time;
            heartbeat.beat(shard.totals.stats.executed, event_id);
            handler::execute(
                &*model,
                &mut objects,
                event_id.object as usize,
                event_id,
                &event,
                cx,
            );
            if M::SHARES_STATE {
                shard.count_accesses(&cx.others.touched);
            }
            if cx.has_effects() && !commit_effects(shard, cx, writer)? {
                burst.cut_short();
            }
            cx.take_sends(|message| shard.pending.push(message));
        }
        *shard.objects = objects;
        let stats = &mut shard.totals.stats;
        (stats.committed, stats.sequential) = (stats.executed, stats.executed);
        burst.finish(started.elapsed());
        Ok(())
    }

    fn check_memory(&mut self) -> Result<(), String> {
        match self.shard.memory.poll(self.started.elapsed()) {
            Some(Pressure::Over) => self.shard.memory.reclaim(),
            _ => Ok(()),
        }
    }
}

/// Writes an event's records at once, since the next event may never return. False if the burst
/// must end.
#[inline(never)]
fn commit_effects<M: Model>(
    shard: &mut Shard<M>,
    cx: &mut Context<M>,
    writer: &mut Writer,
) -> Result<bool, RunError> {
    if matches!(cx.exit, Exit::Done | Exit::Stop) {
        writer.write(&mut cx.recorder.records, shard.totals.stats.executed)?;
    }
    shard.conclude(Method::Handle, cx);
    // With a slow reader, the rest of the burst could take any time.
    Ok(!shard.effects.is_limiting() && shard.status.end_request().is_none())
}
