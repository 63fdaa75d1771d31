//! What a handler can do: send, retract, draw, emit, check and stop.

mod send;

use std::fmt;
use std::rc::Rc;

use serde::Serialize;

pub use self::send::Handle;
use super::access::Others;
use super::definition::Model;
use super::meta::ObjectMeta;
use super::rng::Rng;
use super::rounding::RoundingCounter;
use super::span::Span;
use crate::codec::{self, json};
use crate::error::{Error, Fault, Result, panics};
use crate::event::message::{Body, Message};
use crate::event::order::{Key, Time};
use crate::output::record::{Recorder, Recording};
use crate::output::trace::TraceFilter;

/// Sends that own this much heap memory end a burst, so that the memory monitor is read in time.
const HEAVY_SENDS: usize = 256 << 10;

/// An object's view of the simulation while it runs one event.
///
/// A reply that comes in time retracts its timeout:
///
/// ```
/// use peekwarp::{Context, Handle, Model, Result, Simulation};
///
/// struct Request { reply_after: f64 }
///
/// impl Model for Request {
///     type State = Handle;
///     type Event = bool; // whether it is the reply
///
///     fn objects(&self) -> u32 { 1 }
///
///     fn init(&self, cx: &mut Context<Self>) -> Result<Handle> {
///         cx.send(0, self.reply_after, true)?;
///         cx.send(0, 5.0, false)
///     }
///
///     fn handle(&self, timeout: &mut Handle, reply: &bool, cx: &mut Context<Self>) -> Result<()> {
///         if *reply { cx.retract(*timeout) } else { Ok(()) }
///     }
/// }
///
/// let events = |reply_after| Simulation::new(Request { reply_after }).run();
/// assert_eq!(events(3.0)?.stats().committed, 1);
/// assert_eq!(events(8.0)?.stats().committed, 2);
/// # Ok::<(), peekwarp::RunError>(())
/// ```
pub struct Context<M: Model> {
    pub(crate) id: u32,
    objects: u32,
    /// The running event's place in the order.
    pub(crate) key: Key,
    rng: Rng,
    /// How many events the object has sent at this time.
    sent: u32,
    /// Held back until the handler returns, so a stopped event has sent nothing.
    pub(crate) sends: Vec<Message<M::Event>>,
    /// The serialized size of the sends that own heap memory, since this was last reset.
    pub(crate) sent_bytes: usize,
    pub(crate) recorder: Recorder,
    rounding: RoundingCounter,
    pub(crate) exit: Exit,
    /// Checks that pass unasked before `probe` is consulted: short events must not pay.
    pub(crate) grace: u32,
    pub(crate) probe: Option<Rc<dyn Probe>>,
    pub(crate) clock: Option<Rc<dyn VirtualClock>>,
    /// Whether each event is traced, profiled or timed by that clock.
    pub(crate) is_instrumented: bool,
    pub(crate) constants: RunConstants,
    /// Where statistics end, once the run has.
    pub(crate) end: Option<f64>,
    pub(crate) others: Others<M::State>,
}

/// What is the same for all events of a run.
#[derive(Clone, Debug, Default)]
pub struct RunConstants {
    pub seed: u64,
    /// Where statistics begin.
    pub warm_up: f64,
    pub trace: TraceFilter,
}

/// How an event ended. It is kept here because a handler may swallow an [`Error`].
#[derive(Debug, Default)]
pub enum Exit {
    #[default]
    Done,
    Stop,
    Failed(Box<Fault>),
    Doomed,
}

/// Tells a running event whether to go on.
pub trait Probe {
    fn ask(&self) -> Answer;

    /// Does what the supervisor does to an event that eats memory. If that stops the event, this unwinds.
    fn stop_by_force(&self) {}
}

#[derive(Clone, Copy, Debug)]
pub enum Answer {
    /// And let this many checks pass before asking again.
    GoOn {
        grace: u32,
    },
    Doomed,
}

/// How the events that follow are run.
#[derive(Clone, Copy)]
pub struct BurstKind {
    pub is_logged: bool,
    pub is_alone: bool,
}

/// Turns the work that a model declares into virtual time.
pub trait VirtualClock {
    /// Takes from `microseconds` as far as the next check. True if that check is now due.
    fn advance(&self, microseconds: &mut f64) -> bool;

    fn start_burst(&self, _kind: BurstKind) {}

    fn start_event(&self) {}

    /// A check is about to ask the probe.
    fn start_check(&self) {}

    /// Whether the handler that has just run is to count as one that eats memory, and has not returned.
    fn is_runaway(&self) -> bool {
        false
    }
}

impl<M: Model> Context<M> {
    pub(crate) fn new(
        objects: u32,
        probe: Option<Rc<dyn Probe>>,
        clock: Option<Rc<dyn VirtualClock>>,
    ) -> Self {
        Self {
            id: 0,
            objects,
            key: Key::at(Time::ZERO),
            rng: Rng::new(0, 0),
            sent: 0,
            sends: Vec::new(),
            sent_bytes: 0,
            recorder: Recorder::default(),
            rounding: RoundingCounter::default(),
            exit: Exit::Done,
            grace: u32::MAX,
            probe,
            is_instrumented: clock.is_some(),
            constants: RunConstants::default(),
            end: None,
            others: Others::new(),
            clock,
        }
    }

    pub(crate) fn set_recording(&mut self, recording: Recording) {
        self.recorder.recording = recording;
        self.is_instrumented = recording.watches_events() || self.clock.is_some();
    }

    /// Makes this the context of `object`'s event at `key`.
    #[inline]
    pub(crate) fn enter(&mut self, object: u32, key: Key, meta: &ObjectMeta) {
        self.id = object;
        self.key = key.rebuilt();
        self.rng = meta.rng();
        self.sent = meta.sent_at(key.time);
    }

    /// The running object's metadata, as it is now.
    #[inline(always)]
    pub(crate) fn meta(&self) -> ObjectMeta {
        ObjectMeta::at(self.key.time, &self.rng, self.sent)
    }

    #[inline(always)]
    pub(crate) fn has_sent_much(&self) -> bool {
        !codec::is_plain::<M::Event>() && self.sent_bytes > HEAVY_SENDS
    }

    /// Whether the method has done more than change its state and send.
    #[inline(always)]
    pub(crate) fn has_effects(&self) -> bool {
        !(matches!(self.exit, Exit::Done) && self.recorder.records.is_empty())
    }

    /// Hands over what was sent, in order of sending, which is the order that sorts fastest.
    #[inline(always)]
    pub(crate) fn take_sends(&mut self, mut take: impl FnMut(Message<M::Event>)) {
        if self.sends.len() > 1 {
            self.sends.reverse();
        }
        while let Some(message) = self.sends.pop() {
            take(message.rebuilt());
        }
    }

    /// The id of the object that is running.
    #[inline]
    pub fn id(&self) -> u32 {
        self.id
    }

    /// The number of objects.
    #[inline]
    pub fn objects(&self) -> u32 {
        self.objects
    }

    /// The simulated time.
    #[inline]
    pub fn now(&self) -> f64 {
        self.key.time.get()
    }

    /// The object's own random numbers.
    #[inline]
    pub fn rng(&mut self) -> &mut Rng {
        &mut self.rng
    }

    /// A further generator of this object's, for a state to keep. Its numbers depend only on the seed, the
    /// object and the `purpose`. So two scenarios can share their arrivals, whatever else each draws.
    pub fn generator(&self, purpose: &str) -> Rng {
        Rng::for_purpose(self.constants.seed, self.id, purpose)
    }

    /// From the end of the warm-up until now, or in [`finish`](Model::finish) until the run's end.
    #[inline]
    pub fn span(&self) -> Span {
        Span {
            start: self.constants.warm_up,
            end: self.end.unwrap_or(self.now()),
        }
    }

    /// Leaves the handler, through `?`, if this event is doomed: a message from its past has
    /// arrived, so it will be undone. Call it every few microseconds of a long computation.
    #[inline]
    pub fn check(&mut self) -> Result<()> {
        match self.grace.checked_sub(1) {
            Some(grace) => self.grace = grace,
            None if self.ask() => return Err(Error::doomed()),
            None => {}
        }
        Ok(())
    }

    /// A [`check`](Self::check) after work that takes about this many microseconds on one core.
    ///
    /// On a [virtual clock](Self::has_virtual_clock) that time passes, and the checks come at the
    /// cluster's spacing instead. Work that is not declared takes no time there.
    #[inline]
    pub fn spend(&mut self, microseconds: f64) -> Result<()> {
        match self.clock {
            None => self.check(),
            Some(_) => self.spend_virtually(microseconds),
        }
    }

    #[cold]
    fn spend_virtually(&mut self, microseconds: f64) -> Result<()> {
        const LONGEST: f64 = 1e9;
        if !(0.0..=LONGEST).contains(&microseconds) {
            return Err(self.refuse(format_args!(
                "bad cost: the work is {microseconds:?} microseconds, and must be from 0 to {LONGEST}"
            )));
        }
        let mut left = microseconds;
        while self
            .clock
            .as_ref()
            .is_some_and(|clock| clock.advance(&mut left))
        {
            self.check()?;
        }
        Ok(())
    }

    /// Whether the run is timed by a virtual clock, where work that changes no result need only be
    /// [declared](Self::spend), not done.
    #[inline]
    pub fn has_virtual_clock(&self) -> bool {
        self.clock.is_some()
    }

    #[inline(never)]
    fn ask(&mut self) -> bool {
        match &self.probe {
            // A handler that ignores its doom must look stuck to the timer, so it is not heard.
            _ if matches!(self.exit, Exit::Doomed) => {}
            Some(probe) => {
                if let Some(clock) = &self.clock {
                    clock.start_check();
                }
                match probe.ask() {
                    Answer::GoOn { grace } => self.grace = grace,
                    Answer::Doomed => self.exit = Exit::Doomed,
                }
            }
            None => self.grace = u32::MAX,
        }
        matches!(self.exit, Exit::Doomed)
    }

    /// Writes `record` to the output `stream` once this event commits, after a [`check`](Self::check). Records
    /// come out in the order of their events. A stream's name has 1 to 64 ASCII letters, digits, `-` and `_`.
    #[track_caller]
    pub fn emit(&mut self, stream: &str, record: &(impl Serialize + ?Sized)) -> Result<()> {
        self.check()?;
        let emitted = self.recorder.emit(self.key, Some(self.id), stream, record);
        emitted.inspect_err(|error| self.fail(error.fault()))
    }

    /// Ends the run after this event, if it commits.
    pub fn stop(&mut self) {
        if let Exit::Done = self.exit {
            self.exit = Exit::Stop;
        }
    }

    #[cold]
    #[track_caller]
    pub(crate) fn refuse(&mut self, why: fmt::Arguments<'_>) -> Error {
        let error = Error::new(why);
        self.fail(error.fault());
        error
    }

    /// As [`fail`](Self::fail), for an error or a panic of `event`'s handler. It notes what that had done.
    #[cold]
    pub(crate) fn fail_in(&mut self, event: &M::Event, fault: Fault) {
        self.fail(fault);
        let Exit::Failed(fault) = &mut self.exit else {
            return;
        };
        let show = |event| panics::catch(|| json::to_text(event).ok()).ok().flatten();
        fault.event = show(event);
        for Message {
            key, target, body, ..
        } in self.sends.iter().take(Fault::MOST_DEEDS)
        {
            let content = match body {
                Body::Event(event) => show(event),
                _ => None,
            };
            fault.note_send(*target, key.time.get(), content);
        }
        fault.note_records(self.sends.len(), self.recorder.describe(self.key));
    }

    /// Keeps the event's first fault, with any [context](Error::context) that the handler has given it. Once
    /// the event is doomed, nothing that it does matters.
    #[cold]
    pub(crate) fn fail(&mut self, fault: Fault) {
        match &mut self.exit {
            Exit::Done | Exit::Stop => self.exit = Exit::Failed(Box::new(fault)),
            Exit::Failed(first) if fault.message.ends_with(&first.message) => {
                (first.message, first.place) = (fault.message, fault.place);
            }
            _ => {}
        }
    }
}

impl<M: Model> fmt::Debug for Context<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Context");
        fields
            .field("id", &self.id)
            .field("now", &self.now())
            .finish_non_exhaustive()
    }
}
