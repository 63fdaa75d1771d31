//! A real link, made to keep virtual time.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use peekwarp_driver::SteppedCard;

use super::clock::{Picos, Tariff};
use super::wire::mind_timer;
use super::world::{catch_up, sleep, world};
use crate::api::model::Model;
use crate::failure::RunError;
use crate::link::wire::bundles;
use crate::link::{Chore, Colour, Control, Inbox, Link};
use crate::message::{Mark, Message};
use crate::placement::{Layout, WorkerId};
use crate::tuning::Tuning;

/// How soon an idle worker polls again if nothing wakes it.
const FIRST_LOOK: Duration = Duration::from_micros(25);

/// What the links of one node share.
pub struct Backplane<M: Model> {
    /// A lone node needs none.
    pub card: Option<SteppedCard>,
    /// For each worker, what is on its way from the others, by its time of arrival.
    mail: Vec<Mutex<Mail<M>>>,
}

type Mail<M> = VecDeque<(Picos, Letter<M>)>;

enum Letter<M: Model> {
    Batch(Colour, Vec<Message<M::Event>>),
    Control(Control<M>),
}

impl<M: Model> Backplane<M> {
    pub fn new(card: Option<SteppedCard>, workers: u32) -> Self {
        let mail = (0..workers).map(|_| Mutex::default()).collect();
        Self { card, mail }
    }

    fn mail(&self, worker: WorkerId) -> MutexGuard<'_, Mail<M>> {
        let mail = self.mail[worker as usize % self.mail.len()].lock();
        mail.unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

pub struct TimedLink<M: Model> {
    inner: Box<dyn Link<M>>,
    worker: WorkerId,
    layout: Layout,
    backplane: Arc<Backplane<M>>,
    tariff: Tariff,
    /// When the latest letter to each worker of the node arrives. None may overtake it.
    arrivals: Vec<Picos>,
    bundles: bool,
}

impl<M: Model> TimedLink<M> {
    pub fn new(
        inner: Box<dyn Link<M>>,
        worker: WorkerId,
        layout: Layout,
        backplane: Arc<Backplane<M>>,
        tariff: Tariff,
    ) -> Self {
        Self {
            inner,
            worker,
            layout,
            backplane,
            tariff,
            arrivals: vec![Picos(0); layout.workers_per_node as usize],
            bundles: true,
        }
    }

    fn is_near(&self, worker: WorkerId) -> bool {
        self.layout.node_of(worker) == self.layout.node_of(self.worker)
    }

    fn send_letter(&mut self, to: WorkerId, letter: Letter<M>) -> Result<(), RunError> {
        let arrival = &mut self.arrivals[self.layout.port_of(to) as usize];
        *arrival = world(|world| world.mail(to, *arrival));
        let mut mail = self.backplane.mail(to);
        let place = mail.partition_point(|(time, _)| time <= arrival);
        mail.insert(place, (*arrival, letter));
        Ok(())
    }

    /// Works for `time`, and then puts the letters that have arrived in the real mailbox.
    fn look(&mut self, time: Picos) -> Result<(), RunError> {
        catch_up(self.worker, time);
        if self.layout.workers_per_node == 1 {
            return Ok(());
        }
        let (now, mut mail) = (world(|world| world.now), self.backplane.mail(self.worker));
        while let Some((_, letter)) = mail.pop_front_if(|(time, _)| *time <= now) {
            match letter {
                Letter::Batch(colour, mut batch) => {
                    self.inner.post(self.worker, colour, &mut batch)?;
                }
                Letter::Control(control) => self.inner.signal(self.worker, control)?,
            }
        }
        Ok(())
    }

    fn mind_card(&self) {
        if let Some(card) = &self.backplane.card {
            mind_timer(self.layout.node_of(self.worker), card);
        }
    }

    fn work(&self, time: Picos) {
        world(|world| world.charge(self.worker, time));
    }
}

impl<M: Model> Link<M> for TimedLink<M> {
    fn tune(&mut self, tuning: Tuning) {
        self.bundles = tuning.bundle;
        self.inner.tune(tuning);
    }

    fn post(
        &mut self,
        to: WorkerId,
        colour: Colour,
        batch: &mut Vec<Message<M::Event>>,
    ) -> Result<(), RunError> {
        let messages = bundles(batch, self.bundles && !self.is_near(to)).count();
        let time = self.tariff.batch + self.tariff.message * messages as u64;
        catch_up(self.worker, time);
        match self.is_near(to) {
            true => self.send_letter(to, Letter::Batch(colour, std::mem::take(batch))),
            false => self.inner.post(to, colour, batch),
        }
    }

    fn signal(&mut self, to: WorkerId, control: Control<M>) -> Result<(), RunError> {
        let moving = match &control {
            Control::Parcel(parcel) => {
                self.tariff.log * (parcel.objects.len() + parcel.pending.len()) as u64
            }
            _ => Picos(0),
        };
        catch_up(
            self.worker,
            self.tariff.batch + self.tariff.message + moving,
        );
        match self.is_near(to) {
            true => self.send_letter(to, Letter::Control(control)),
            false => self.inner.signal(to, control),
        }
    }

    fn flush(&mut self) -> Result<(), RunError> {
        catch_up(self.worker, Picos(0));
        self.inner.flush()?;
        self.mind_card();
        Ok(())
    }

    fn collect(&mut self, inbox: &mut Inbox<M>) -> Result<(), RunError> {
        self.look(self.tariff.poll)?;
        world(|world| world.clear_news(self.worker));
        let count = |inbox: &Inbox<M>| inbox.messages.len() + inbox.controls.len();
        let (before, bundled) = (count(inbox), inbox.bundled);
        self.inner.collect(inbox)?;
        self.mind_card();
        let messages = (count(inbox) - before) as u64 - (inbox.bundled - bundled);
        self.work(self.tariff.message * messages);
        Ok(())
    }

    fn is_flagged(&mut self, running: Mark) -> bool {
        // After an error the worker collects, and so meets it again.
        self.look(self.tariff.check).is_err() || self.inner.is_flagged(running)
    }

    fn stop_checking(&mut self) {
        self.inner.stop_checking();
    }

    fn now(&self) -> Duration {
        world(|world| world.clock(self.worker)).duration()
    }

    /// A real worker would poll all the while. Only news or the kernel's own timers can make such
    /// a poll differ, so this one looks at doubling intervals.
    fn wait(&mut self, idle: Duration) {
        if self.layout.workers() > 1 {
            sleep(self.worker, idle.max(FIRST_LOOK).into());
        }
    }

    fn charge(&mut self, chore: Chore) {
        let tariff = &self.tariff;
        self.work(match chore {
            Chore::Save { states } => tariff.save * states as u64,
            Chore::Rollback { undone } => tariff.rollback + tariff.undo * undone as u64,
            Chore::Coast { events } => tariff.save + tariff.event * events as u64,
        });
    }

    fn close(&mut self) {
        self.inner.close();
    }
}
