//! Sends and retractions, and what makes one bad.

use serde::{Deserialize, Serialize};

use super::Context;
use crate::codec;
use crate::error::{Error, Number, Result};
use crate::event::message::{Body, Message};
use crate::event::order::{Key, Time};
use crate::model::definition::Model;
use crate::model::rounding::SAFE_SHARE;

/// Names an event that was sent, so that its sender can [`retract`](Context::retract) it. Handles order
/// as their events run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Handle {
    key: Key,
    target: u32,
}

impl<M: Model> Context<M> {
    /// Schedules `event` for the object `to`, `delay` from now, after a [`check`](Self::check).
    ///
    /// A bad send fails this event, even if the handler ignores the error: no such object; a delay
    /// that is negative, NaN or infinite; an event that serializes to more than 4 MiB.
    #[inline(always)]
    #[track_caller]
    pub fn send(&mut self, to: u32, delay: f64, event: M::Event) -> Result<Handle> {
        // Here the kind of event is often known, and so its priority.
        self.schedule_in(to, delay, M::priority(&event), event)?;
        Ok(self.last_sent())
    }

    /// A handle that a call returned would go through the stack, which stalls the processor. This one costs nothing if it is dropped.
    #[inline(always)]
    fn last_sent(&self) -> Handle {
        let last = self.sends.last();
        let (key, target) = last.map_or((Key::NEVER, 0), |last| (last.key.rebuilt(), last.target));
        Handle { key, target }
    }

    #[inline]
    #[track_caller]
    fn schedule_in(&mut self, to: u32, delay: f64, priority: u8, event: M::Event) -> Result<()> {
        let time = self.now() + delay;
        if !((delay >= self.now() * SAFE_SHARE || delay == 0.0) && time < f64::INFINITY) {
            self.admit_unusual(delay)?;
        }
        self.schedule(to, Time::new(time), priority, event)
    }

    /// Refuses a delay, or else notes that it may be lost in rounding.
    #[cold]
    #[track_caller]
    fn admit_unusual(&mut self, delay: f64) -> Result<()> {
        let (now, shown) = (self.now(), Number(delay));
        if !(0.0..f64::INFINITY).contains(&delay) {
            return Err(self.refuse(format_args!(
                "bad send: the delay is {delay:?}, and must be finite and not negative"
            )));
        }
        if now + delay == f64::INFINITY {
            return Err(self.refuse(format_args!(
                "bad send: the sum of the time {} and the delay {shown} overflows",
                Number(now)
            )));
        }
        if let Some(rounded) = self.rounding.count(now, delay) {
            self.recorder.rounded_delay(self.key, self.id, rounded);
        }
        Ok(())
    }

    /// As [`send`](Self::send), at an absolute time that is not in the past.
    #[inline]
    #[track_caller]
    pub fn send_at(&mut self, to: u32, time: f64, event: M::Event) -> Result<Handle> {
        if !(time >= self.now() && time < f64::INFINITY) {
            return Err(self.refuse(format_args!(
                "bad send: the time is {time:?}, and must be finite and not in the past"
            )));
        }
        self.schedule(to, Time::new(time), M::priority(&event), event)?;
        Ok(self.last_sent())
    }

    #[inline(always)]
    #[track_caller]
    fn schedule(&mut self, target: u32, time: Time, priority: u8, event: M::Event) -> Result<()> {
        self.check()?;
        let objects = self.objects;
        if target >= objects {
            return Err(self.refuse(format_args!(
                "bad send: there is no object {target}: the model has {objects}, counted from 0"
            )));
        }
        match codec::heap_size(&event) {
            Ok(bytes) => self.sent_bytes += bytes,
            Err(why) => return Err(self.refuse(format_args!("bad send: {why}"))),
        }
        let Some(key) = self.key.cause(time, priority, self.id, self.sent) else {
            return Err(self.refuse(format_args!(
                "bad send: over 4 billion events at one time, or over 8 million with a priority"
            )));
        };
        self.sent += 1;
        self.sends
            .push(Message::new(key, target, Body::Event(event)));
        Ok(())
    }

    /// Removes an event that this object sent, if it comes after the current one in the order.
    /// Otherwise does nothing. Another object's handle is a bad send.
    #[inline]
    #[track_caller]
    pub fn retract(&mut self, handle: Handle) -> Result<()> {
        self.check()?;
        let Handle { key, target } = handle;
        // A handle can be deserialized from anything.
        if key.sender != self.id || target >= self.objects || key >= Key::NEVER {
            return Err(self.refuse_retraction(key.sender));
        }
        if key > self.key {
            let retraction = Message::new(key.rebuilt(), target, Body::Retraction);
            self.sends.push(retraction);
        }
        Ok(())
    }

    #[cold]
    #[track_caller]
    fn refuse_retraction(&mut self, sender: u32) -> Error {
        self.refuse(format_args!(
            "bad send: only object {sender}, which sent the event, can retract it"
        ))
    }
}
