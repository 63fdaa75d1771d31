//! A real transport, made to keep virtual time.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use peekwarp_driver::SteppedCard;

use super::clock::{CostModel, Picos};
use super::scheduler::SimulatedScheduler;
use super::wire::follow_timer;
use super::world::{catch_up, sleep, world};
use crate::control::protocol::Marker;
use crate::control::tuning::Tuning;
use crate::error::RunError;
use crate::event::batch::Batch;
use crate::event::message::EventId;
use crate::os::memory::Pressure;
use crate::placement::{Layout, WorkerId};
use crate::transport::scheduler::Scheduler;
use crate::transport::threads::Packet;
use crate::transport::{Colour, Control, KernelCost, Received, Transport};

/// How soon an idle worker polls again if nothing wakes it.
pub const FIRST_LOOK: Duration = Duration::from_micros(25);

/// What the transports of one node share.
pub struct NodeShared {
    /// A lone node needs none.
    pub card: Option<SteppedCard>,
    /// For each worker, what is on its way from the others, by its time of arrival.
    in_flight: Vec<Mutex<InFlight>>,
}

type InFlight = VecDeque<(Picos, Packet)>;

impl NodeShared {
    pub fn new(card: Option<SteppedCard>, workers: u32) -> Self {
        let in_flight = (0..workers).map(|_| Mutex::default()).collect();
        Self { card, in_flight }
    }

    fn in_flight(&self, worker: WorkerId) -> MutexGuard<'_, InFlight> {
        let in_flight = self.in_flight[worker as usize % self.in_flight.len()].lock();
        in_flight.unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

pub struct SimulatedTransport {
    inner: Box<dyn Transport>,
    worker: WorkerId,
    layout: Layout,
    shared: Arc<NodeShared>,
    costs: CostModel,
    /// When the latest packet to each worker of the node arrives. None may overtake it.
    arrivals: Vec<Picos>,
}

impl SimulatedTransport {
    pub fn new(
        inner: Box<dyn Transport>,
        worker: WorkerId,
        layout: Layout,
        shared: Arc<NodeShared>,
        costs: CostModel,
    ) -> Self {
        Self {
            inner,
            worker,
            layout,
            shared,
            costs,
            arrivals: vec![Picos(0); layout.workers_per_node as usize],
        }
    }

    fn is_near(&self, worker: WorkerId) -> bool {
        self.layout.node_of(worker) == self.layout.node_of(self.worker)
    }

    fn send_locally(&mut self, to: WorkerId, packet: Packet) -> Result<(), RunError> {
        let arrival = &mut self.arrivals[self.layout.port_of(to) as usize];
        *arrival = world(|world| world.deliver(to, *arrival));
        let mut in_flight = self.shared.in_flight(to);
        let place = in_flight.partition_point(|(time, _)| time <= arrival);
        in_flight.insert(place, (*arrival, packet));
        Ok(())
    }

    /// Works for `time`, and then puts the packets that have arrived in the real mailbox.
    fn look(&mut self, time: Picos) -> Result<(), RunError> {
        catch_up(time);
        if self.layout.workers_per_node == 1 {
            return Ok(());
        }
        let (now, mut in_flight) = (world(|world| world.now), self.shared.in_flight(self.worker));
        while let Some((_, packet)) = in_flight.pop_front_if(|(time, _)| *time <= now) {
            match packet {
                Packet::Batch(colour, mut batch, marker) => {
                    self.inner
                        .send_batch(self.worker, colour, &mut *batch, marker)?;
                }
                Packet::Control(control) => self.inner.send_control(self.worker, control)?,
            }
        }
        Ok(())
    }

    fn follow_card(&self) {
        if let Some(card) = &self.shared.card {
            follow_timer(self.layout.node_of(self.worker), card);
        }
    }

    fn work(&self, time: Picos) {
        world(|world| world.charge(time));
    }
}

impl Transport for SimulatedTransport {
    fn tune(&mut self, tuning: Tuning) {
        self.inner.tune(tuning);
    }

    fn scheduler(&mut self) -> Box<dyn Scheduler> {
        let first = self.layout.worker_at(self.layout.node_of(self.worker), 0);
        Box::new(SimulatedScheduler::new(first, self.costs))
    }

    fn send_batch(
        &mut self,
        to: WorkerId,
        colour: Colour,
        batch: &mut dyn Batch,
        marker: Option<Marker>,
    ) -> Result<(), RunError> {
        let messages = batch.count();
        let time =
            self.costs.batch + self.costs.message * (messages as u64 + u64::from(marker.is_some()));
        catch_up(time);
        match self.is_near(to) {
            true => {
                let mut copy = batch.empty();
                copy.take_from(batch);
                self.send_locally(to, Packet::Batch(colour, copy, marker))
            }
            false => self.inner.send_batch(to, colour, batch, marker),
        }
    }

    fn send_control(&mut self, to: WorkerId, control: Control) -> Result<(), RunError> {
        let moving = match &control {
            Control::Migration(batch) => {
                self.costs.log * (batch.metas.len() + batch.event_ids.len()) as u64
            }
            _ => Picos(0),
        };
        catch_up(self.costs.batch + self.costs.message + moving);
        match self.is_near(to) {
            true => self.send_locally(to, Packet::Control(control)),
            false => self.inner.send_control(to, control),
        }
    }

    fn flush(&mut self) -> Result<(), RunError> {
        catch_up(Picos(0));
        self.inner.flush()?;
        self.follow_card();
        Ok(())
    }

    fn receive(&mut self, inbox: &mut dyn Batch, received: &mut Received) -> Result<(), RunError> {
        self.look(self.costs.poll)?;
        world(|world| world.clear_input());
        let count =
            |inbox: &dyn Batch, received: &Received| inbox.count() + received.controls.len();
        let before = count(inbox, received);
        self.inner.receive(inbox, received)?;
        self.follow_card();
        let messages = (count(inbox, received) - before) as u64;
        self.work(self.costs.message * messages);
        Ok(())
    }

    fn is_flagged(&mut self, running: EventId) -> bool {
        // After an error the worker collects, and so meets it again.
        self.look(self.costs.check).is_err() || self.inner.is_flagged(running)
    }

    fn stop_checking(&mut self) {
        self.inner.stop_checking();
    }

    fn now(&self) -> Duration {
        world(|world| world.clock()).duration()
    }

    fn round_bytes(&self) -> u64 {
        self.inner.round_bytes()
    }

    fn speed(&mut self) -> f64 {
        1.0 / self.costs.work(1e3).duration().as_secs_f64()
    }

    /// A real worker would poll all the while. Only news or the kernel's own timers can make such
    /// a poll differ, so this one looks at doubling intervals.
    fn wait(&mut self, idle: Duration) {
        if self.layout.workers() > 1 {
            sleep(idle.max(FIRST_LOOK).into());
        }
    }

    fn charge(&mut self, cost: KernelCost) {
        let costs = &self.costs;
        self.work(match cost {
            KernelCost::Log { entries } => costs.log * entries,
            KernelCost::Save { states } => costs.save * states as u64,
            KernelCost::Rollback { undone } => costs.rollback + costs.undo * undone as u64,
            KernelCost::Coast { events } => costs.save + costs.event * events as u64,
            KernelCost::Block { messages } => {
                costs.batch * u64::from(messages > 0) + costs.message * (2 * messages as u64)
            }
        });
    }

    fn pressure(&mut self) -> Option<Pressure> {
        world(|world| world.pressure())
    }

    fn catch_up(&mut self) {
        catch_up(self.costs.poll);
    }

    fn wake_node(&mut self) {
        let first = self.layout.worker_at(self.layout.node_of(self.worker), 0);
        let others = (first..first + self.layout.workers_per_node).filter(|w| *w != self.worker);
        world(|world| others.for_each(|worker| world.wake(worker)));
    }

    fn close(&mut self) {
        self.inner.close();
    }
}
