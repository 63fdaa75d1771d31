//! The Time Warp kernel: one worker's event loop.
//!
//! A [`Worker`] is a state machine. It owns no thread, socket or clock: its [`Link`] has those. It
//! does not even call the handler: [`Worker::next`] hands out a [`Turn`] and [`Worker::complete`]
//! takes it back, so that a handler that never returns holds nothing of the worker's.

mod accountant;
mod aggregation;
mod cancellation;
mod gvt;
mod load;
mod log;
mod migration;
mod patience;
mod post;
mod preemption;
mod ring;
mod rollback;
mod rounds;
mod saving;
mod window;

use std::num::NonZero;
use std::time::Duration;

use self::accountant::Accountant;
use self::aggregation::Aggregation;
use self::cancellation::{Laziness, Review, Sent};
use self::load::LoadMeter;
use self::log::{Kind, Log};
use self::patience::Patience;
use self::post::Post;
use self::preemption::Watch;
use self::saving::History;
use self::window::Window;
use crate::api::context::{Context, Exit};
use crate::api::model::Model;
use crate::codec::is_plain;
use crate::digest;
use crate::engine::coordinator::{Brief, Coordinator};
use crate::engine::pace::Pace;
use crate::engine::shard::{HEAVY_SENDS, Plan, Shard};
use crate::failure::{Method, RunError};
use crate::link::{Chore, Link};
use crate::memory::Pressure;
use crate::message::{Body, Message};
use crate::order::{Key, Time};
use crate::outcome::Outcome;
use crate::placement::WorkerId;
use crate::tuning::Tuning;

/// An event to run, with all that its handler may borrow.
pub struct Turn<M: Model> {
    pub state: M::State,
    pub event: M::Event,
}

/// How a worker's run ended. Only each node's first worker has an outcome.
pub type Conclusion<M> = Result<Option<Outcome<M>>, RunError>;

pub struct Worker<M: Model> {
    shard: Shard<M>,
    log: Log<M>,
    /// One for each object, unless states are plain.
    histories: Vec<History<M>>,
    post: Post<M>,
    /// The root of the tree has it.
    coordinator: Option<Coordinator<M>>,
    pace: Pace,
    aggregation: Aggregation,
    window: Window,
    laziness: Laziness,
    /// A checkpoint interval for every object, in place of the adaptive ones.
    interval: Option<NonZero<u8>>,
    load: LoadMeter,
    patience: Patience,
    watch: Watch,
    /// Everything before this is committed.
    gvt: Key,
    /// GVT at the last pause.
    paused_at: Option<Key>,
    /// Where this leg ends.
    horizon: Key,
    /// No event from here on runs now: the horizon, a halt, or caution.
    limit: Key,
    /// The latest time that any object has reached. A message beyond it is no straggler.
    high_water: Time,
    /// What the latest events sent. It is routed many at a time, once the earliest is due, since
    /// routing one alone is a chain of loads that the processor cannot overlap with anything.
    staged: Vec<Message<M::Event>>,
    earliest_staged: Time,
    /// Of the latest send. It is always odd.
    serial: u32,
    /// Whether objects are on their way here.
    is_moving: bool,
    /// Events run since this worker's last report, and when that was.
    unreported: usize,
    reported_at: Duration,
    retracted: Vec<Message<M::Event>>,
    conclusion: Option<Conclusion<M>>,
    accountant: Option<Box<Accountant>>,
}

impl<M: Model> Worker<M> {
    /// A plain state is saved before every event, which costs less than deciding whether to.
    const SAVES_ALWAYS: bool = is_plain::<M::State>();

    pub fn new(
        plan: &Plan<M>,
        worker: WorkerId,
        link: Box<dyn Link<M>>,
        preempts: bool,
        tuning: Tuning,
    ) -> Self {
        let start = Key::at(Time::ZERO);
        Self {
            shard: Shard::new(plan, worker),
            log: Log::new(),
            histories: Vec::new(),
            coordinator: None,
            pace: Pace::new(),
            aggregation: Aggregation::new(tuning.aggregate),
            post: Post::new(link, worker, plan.layout, tuning.aggregate),
            window: Window::new(tuning.window),
            laziness: Laziness::new(tuning.lazy),
            interval: tuning.interval,
            load: LoadMeter::default(),
            patience: Patience::new(),
            watch: Watch::new(preempts),
            gvt: start,
            paused_at: None,
            horizon: start,
            limit: start,
            high_water: Time::ZERO,
            staged: Vec::new(),
            earliest_staged: Time::NEVER,
            serial: 1,
            is_moving: false,
            unreported: 0,
            reported_at: Duration::ZERO,
            retracted: Vec::new(),
            conclusion: None,
            accountant: None,
        }
    }

    /// Makes this worker, the first of all, the one that coordinates the run.
    pub fn lead(&mut self, plan: &Plan<M>, brief: Brief) -> Result<(), RunError> {
        let coordinator = self.coordinator.insert(Coordinator::new(plan, brief));
        self.post.announce(coordinator.first_verdict()?)
    }

    /// The next event, entered in `cx`. Waits for one if need be; `None` when the run is over.
    #[inline(always)]
    pub fn next(&mut self, cx: &mut Context<M>) -> Option<Turn<M>> {
        loop {
            if !self.pace.is_over() && self.log.len() < self.window.width() {
                let (staged, limit) = (self.earliest_staged, self.limit);
                match self
                    .shard
                    .pending
                    .pop_if(|key| ({ key.time }) < staged && key < limit)
                {
                    Some(message) if message.is_event() => {
                        return Some(self.begin(message.rebuilt(), cx));
                    }
                    Some(message) => {
                        self.skip(message.rebuilt());
                        continue;
                    }
                    None => {}
                }
            }
            if !self.staged.is_empty() {
                self.dispatch();
                if !self.post.inbox.messages.is_empty() {
                    self.deliver(cx);
                }
                continue;
            }
            if !self.between_bursts(cx) {
                return None;
            }
        }
    }

    #[inline(always)]
    fn begin(&mut self, message: Message<M::Event>, cx: &mut Context<M>) -> Turn<M> {
        let Body::Event(event) = &message.body else {
            unreachable!("only events run")
        };
        let (event, key, target) = (event.clone(), message.key.rebuilt(), message.target);
        if let Some(history) = self
            .shard
            .prefetch()
            .and_then(|slot| self.histories.get(slot))
        {
            crate::sys::prefetch(&history.interval);
        }
        self.pace.count();
        self.shard.stats.executed += 1;
        self.shard.digest = self.shard.digest.wrapping_add(digest::term(key, target));
        self.high_water = self.high_water.max(key.time);

        let slot = self.shard.share.slot_of(target);
        let object = &mut self.shard.objects[slot];
        let (saved, kind) = match Self::SAVES_ALWAYS {
            true => (object.state.clone(), Kind::RanLast),
            false => (None, Kind::Ran),
        };
        cx.enter(target, key, &object.ledger);
        cx.grace = self.watch.grace;
        object.latest = self.log.push(
            message.rebuilt(),
            kind,
            object.latest,
            object.ledger.clone(),
            saved,
            self.staged.len(),
        );
        if !Self::SAVES_ALWAYS {
            let position = object.latest;
            if self.histories[slot].interval.is_save_due() {
                self.save(slot);
            }
            if self.histories[slot].interval.count()
                && let Some(entry) = self.log.get_mut(position)
            {
                entry.kind = Kind::RanLast;
            }
        }
        let state = self.shard.objects[slot]
            .state
            .take()
            .expect("no other event is running");
        Turn { state, event }
    }

    /// Saves an object's state in the entry that has just been logged, and starts an interval.
    #[inline(never)]
    fn save(&mut self, slot: usize) {
        let (object, interval) = (
            &self.shard.objects[slot],
            &mut self.histories[slot].interval,
        );
        let entry = self.log.get_mut(object.latest).expect("it was just logged");
        let link = &mut self.post.link;
        let before = (interval.wants_timing() || self.accountant.is_some()).then(|| link.now());
        entry.saved = object.state.clone();
        link.charge(Chore::Save);
        if let Some(before) = before {
            let now = link.now();
            interval.timed((now - before).as_nanos() as f32);
            if let Some(accountant) = &mut self.accountant {
                accountant.saved(now - before);
            }
            // A few large clones could use up the budget within one burst.
            self.pace.mind(now);
        }
        match (self.window.pressure(), self.interval) {
            (Pressure::Low, Some(fixed)) => interval.saved_for(fixed.get()),
            (Pressure::Low, None) => {
                interval.saved(self.pace.event_cost(), self.shard.objects.len())
            }
            // Nothing of an object's past is then kept.
            _ => interval.saved_for(1),
        }
    }

    /// Takes back the state after its handler has returned, and sends what it sent.
    #[inline(always)]
    pub fn complete(&mut self, state: M::State, cx: &mut Context<M>) {
        let object = &mut self.shard.objects[self.shard.share.slot_of(cx.id)];
        object.state = Some(state);
        object.ledger = cx.ledger.clone();
        self.watch.count_checks(cx.grace);
        let was_stopped = matches!(cx.exit, Exit::Doomed);
        self.shard.conclude(Method::Handle, cx);
        let times = cx.sends.iter().map(|message| message.key.time);
        self.earliest_staged = times.fold(self.earliest_staged, Time::min);
        self.staged.append(&mut cx.sends);
        if self.watch.is_on() || !self.shard.halts.is_empty() {
            self.after_unusual_event(was_stopped, cx);
        }
        if !is_plain::<M::Event>() && cx.sent_bytes > HEAVY_SENDS {
            self.pace.cut_short();
        }
    }

    #[inline(never)]
    fn after_unusual_event(&mut self, was_stopped: bool, cx: &mut Context<M>) {
        self.dispatch();
        self.stop_watching(was_stopped, cx);
        self.deliver(cx);
        if was_stopped || !self.shard.halts.is_empty() {
            self.set_limit();
        }
    }

    /// Logs and routes the staged sends.
    #[inline(never)]
    fn dispatch(&mut self) {
        let mut staged = std::mem::take(&mut self.staged);
        for message in staged.drain(..) {
            let message = self.numbered(message);
            if self.laziness.is_active() && !self.shard.share.owns(message.target) {
                self.send_lazily(message.rebuilt());
            } else {
                self.log.note_send(Sent {
                    anti: message.anti(),
                    content: None,
                });
                self.route(message);
            }
        }
        (self.staged, self.earliest_staged) = (staged, Time::NEVER);
    }

    #[inline(always)]
    fn numbered(&mut self, message: Message<M::Event>) -> Message<M::Event> {
        self.serial = self.serial.wrapping_add(2);
        Message {
            serial: self.serial,
            ..message.rebuilt()
        }
    }

    /// Sends to another worker, unless that still has the same message from an earlier try.
    #[inline(never)]
    fn send_lazily(&mut self, message: Message<M::Event>) {
        let content = match self.laziness.review(&message) {
            Review::Repeat(sent) => return self.log.note_send(sent),
            Review::New(content) => content,
            Review::Replaces(anti, content) => {
                self.revoke(&anti);
                content
            }
        };
        self.log.note_send(Sent {
            anti: message.anti(),
            content,
        });
        self.route(message);
    }

    /// Starts a message on its way. One that may be a straggler here goes through the inbox.
    #[inline(always)]
    fn route(&mut self, message: Message<M::Event>) {
        let time = message.key.time;
        if !self.shard.share.owns(message.target) {
            self.shard.stats.crossed += u64::from(message.is_event());
            self.post.send(
                self.shard.share.map.worker_of(message.target),
                message.rebuilt(),
            );
        } else if time > self.high_water || !self.may_straggle(&message) {
            self.shard.pending.push(message);
        } else {
            self.post.inbox.messages.push_back(message.rebuilt());
        }
    }

    /// Whether a message's object has reached its time.
    #[inline(always)]
    fn may_straggle(&self, message: &Message<M::Event>) -> bool {
        let object = self
            .shard
            .objects
            .get(self.shard.share.slot_of(message.target));
        object.is_some_and(|object| object.ledger.clock >= { message.key.time })
    }

    /// Lets a retraction or an anti-message meet its event. What is retracted is logged as if it
    /// had run, so that whatever else comes for its place rolls it back.
    #[inline(never)]
    fn skip(&mut self, first: Message<M::Event>) {
        self.shard.pending.resolve(first, &mut self.retracted);
        for message in self.retracted.drain(..) {
            let object = &mut self.shard.objects[self.shard.share.slot_of(message.target)];
            let (ledger, time) = (object.ledger.clone(), message.key.time);
            object.ledger.advance(time);
            object.latest = self.log.push(
                message,
                Kind::Retracted,
                object.latest,
                ledger,
                None,
                self.staged.len(),
            );
            self.high_water = self.high_water.max(time);
        }
    }

    fn set_limit(&mut self) {
        self.limit = self.shard.limit(self.horizon);
        if self.patience.is_cautious() {
            self.limit = self.limit.min(self.gvt.next());
        }
        if self.window.pressure() == Pressure::Over {
            // If a pause has just found room, the excess is some event's own, and it has to run.
            let safe = if self.paused_at == Some(self.gvt) {
                self.gvt.next()
            } else {
                self.gvt
            };
            self.limit = self.limit.min(safe);
        }
    }

    /// What the run came to, once [`next`](Self::next) has returned `None`.
    pub fn conclude(&mut self) -> Conclusion<M> {
        self.post.link.close();
        self.conclusion.take().unwrap_or(Ok(None))
    }
}
