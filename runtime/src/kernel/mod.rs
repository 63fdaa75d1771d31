//! The Time Warp kernel: one worker's event loop.
//!
//! A [`Worker`] is a state machine. It owns no thread, socket or clock: its [`Link`] has those. It
//! does not even call the handler: [`Worker::step`] hands out a [`Turn`], and the next step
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
use self::cancellation::{Laziness, Review};
use self::load::LoadMeter;
use self::log::{Kind, Log};
use self::patience::Patience;
use self::post::Post;
use self::preemption::Watch;
use self::saving::Interval;
use self::window::Window;
use crate::api::context::{Context, Exit};
use crate::api::model::Model;
use crate::codec::is_plain;
use crate::digest;
use crate::engine::coordinator::{Brief, Coordinator};
use crate::engine::pace::Pace;
use crate::engine::shard::{HEAVY_SENDS, Plan, Shard};
use crate::failure::{Method, RunError};
use crate::link::Link;
use crate::memory::Pressure;
use crate::message::{Body, Message};
use crate::order::{Key, Time};
use crate::outcome::Outcome;
use crate::placement::{Layout, WorkerId};
use crate::tuning::Tuning;

const RESTING: &str = "no other event is running";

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
    intervals: Vec<Interval>,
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
    layout: Layout,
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
    /// The slot of the object whose event began last.
    running: usize,
    /// Of the latest send. It is always odd.
    serial: u32,
    /// While objects may be on their way here: the rank at which those that stay begin.
    first_to_stay: Option<u32>,
    /// Events run since this worker's last report, and when that was.
    unreported: usize,
    reported_at: Duration,
    /// Room for the messages of one retraction, and of one rollback.
    retracted: Vec<Message<M::Event>>,
    undone: Vec<Message<M::Event>>,
    conclusion: Option<Conclusion<M>>,
    accountant: Option<Box<Accountant>>,
}

impl<M: Model> Worker<M> {
    /// A plain state is saved before every event, which costs less than deciding whether to.
    const SAVES_ALWAYS: bool = is_plain::<M::State>();

    pub fn new(
        plan: &Plan<M>,
        worker: WorkerId,
        mut link: Box<dyn Link<M>>,
        preempts: bool,
        tuning: Tuning,
    ) -> Self {
        link.tune(tuning);
        let start = Key::at(Time::ZERO);
        Self {
            shard: Shard::new(plan, worker),
            log: Log::new(),
            intervals: Vec::new(),
            coordinator: None,
            pace: Pace::new(),
            aggregation: Aggregation::new(tuning.aggregate),
            post: Post::new(link, worker, plan.layout, tuning.aggregate),
            window: Window::new(tuning.window),
            laziness: Laziness::new(tuning.lazy),
            interval: tuning.interval,
            load: LoadMeter::default(),
            layout: plan.layout,
            patience: Patience::new(),
            watch: Watch::new(preempts),
            gvt: start,
            paused_at: None,
            horizon: start,
            limit: start,
            high_water: Time::ZERO,
            running: 0,
            serial: 1,
            first_to_stay: None,
            unreported: 0,
            reported_at: Duration::ZERO,
            retracted: Vec::new(),
            undone: Vec::new(),
            conclusion: None,
            accountant: None,
        }
    }

    /// Makes this worker, the first of all, the one that coordinates the run.
    pub fn lead(&mut self, plan: &Plan<M>, brief: Brief) -> Result<(), RunError> {
        let coordinator = self.coordinator.insert(Coordinator::new(plan, brief));
        self.post.announce(coordinator.first_verdict()?)
    }

    /// Completes the event in `turn`, if there is one, and puts the next there, entered in `cx`.
    /// Waits for one if need be; `turn` stays empty when the run is over.
    ///
    /// It is filled in place, since a state that is returned is copied several times on its way.
    #[inline(always)]
    pub fn step(&mut self, turn: &mut Option<Turn<M>>, cx: &mut Context<M>) {
        if let Some(Turn { state, .. }) = turn.take() {
            self.complete(state, cx);
        }
        loop {
            if !self.pace.is_over() {
                match self.shard.pending.pop_before(&self.limit) {
                    Some(message) if message.is_event() => {
                        return self.begin(message.rebuilt(), turn, cx);
                    }
                    Some(message) => {
                        self.skip(message.rebuilt());
                        continue;
                    }
                    None => {}
                }
            }
            if !self.between_bursts(cx) {
                return;
            }
        }
    }

    #[inline(always)]
    fn begin(
        &mut self,
        message: Message<M::Event>,
        turn: &mut Option<Turn<M>>,
        cx: &mut Context<M>,
    ) {
        let Body::Event(event) = &message.body else {
            unreachable!("only events run")
        };
        let (event, key, target) = (event.clone(), message.key.rebuilt(), message.target);
        if let Some(slot) = self.shard.prefetch()
            && !Self::SAVES_ALWAYS
        {
            crate::prefetch::whole(&self.intervals[slot]);
        }
        self.pace.count();
        self.shard.stats.executed += 1;
        self.shard.digest = self.shard.digest.wrapping_add(digest::term(key, target));
        self.high_water = self.high_water.max(key.time);

        let slot = self.shard.share.slot_of(target);
        self.running = slot;
        let mut save = 0;
        if !Self::SAVES_ALWAYS && self.intervals[slot].count(self.log.end()) {
            save = self.save(slot);
        }
        let object = &mut self.shard.objects[slot];
        cx.enter(target, key, &object.ledger);
        cx.grace = self.watch.grace;
        if Self::SAVES_ALWAYS {
            save = self.log.copy(object.state.as_ref().expect(RESTING));
        }
        object.latest = self.log.push(
            message.rebuilt(),
            Kind::Ran,
            object.latest,
            &object.ledger,
            save,
        );
        let state = object.state.take().expect(RESTING);
        *turn = Some(Turn { state, event });
    }

    /// Takes back the state after its handler has returned, and sends what it sent.
    #[inline(always)]
    fn complete(&mut self, state: M::State, cx: &mut Context<M>) {
        let object = &mut self.shard.objects[self.running];
        object.state = Some(state);
        object.ledger = cx.ledger.clone();
        self.watch.count_checks(cx.grace);
        let was_stopped = matches!(cx.exit, Exit::Doomed);
        self.shard.conclude(Method::Handle, cx);
        while let Some(message) = cx.sends.pop() {
            let message = self.numbered(message);
            if !self.shard.share.owns(message.target) && self.laziness.is_active() {
                self.send_lazily(message.rebuilt());
            } else {
                self.log.note_send(message.anti(), None);
                self.route(message);
            }
        }
        if self.watch.is_on()
            || !self.shard.halts.is_empty()
            || !self.post.inbox.messages.is_empty()
        {
            self.after_unusual_event(was_stopped, cx);
        }
        if !is_plain::<M::Event>() && cx.sent_bytes > HEAVY_SENDS {
            self.pace.cut_short();
        }
    }

    #[inline(never)]
    fn after_unusual_event(&mut self, was_stopped: bool, cx: &mut Context<M>) {
        self.stop_watching(was_stopped, cx);
        self.deliver(cx);
        if was_stopped || !self.shard.halts.is_empty() {
            self.set_limit();
        }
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
        let (content, review) = self.laziness.review(&message);
        match review {
            Review::Repeat(anti) => return self.log.note_send(anti, content),
            Review::Replaces(anti) => self.revoke(&anti),
            Review::New => {}
        }
        self.log.note_send(message.anti(), content);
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
            // It comes after the event that sent it, so the log stays orderly.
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
            let (time, previous) = (message.key.time, object.latest);
            object.latest = self
                .log
                .push(message, Kind::Retracted, previous, &object.ledger, 0);
            object.ledger.advance(time);
            self.high_water = self.high_water.max(time);
        }
        self.log.disturb();
        self.pace.allow(self.room());
    }

    /// How many more entries the window has room for.
    fn room(&self) -> usize {
        self.window.width().saturating_sub(self.log.len())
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

    /// What the run came to, once a [`step`](Self::step) has handed out nothing.
    pub fn conclude(&mut self) -> Conclusion<M> {
        self.post.link.close();
        self.conclusion.take().unwrap_or(Ok(None))
    }
}
