//! When a customer takes the server of a less urgent one.

use super::place::Place;
use super::server::Job;
use super::{Handover, Resource, Timer};
use crate::error::Result;
use crate::model::Model;
use crate::model::context::Context;

impl<C: Clone> Resource<C> {
    /// Frees a server for a new customer with this `place`, unless a service that ends now will.
    #[inline(never)]
    pub(super) fn preempt_for<M: Model>(
        &mut self,
        place: Place,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let freed = self.freed_at(cx.now());
        let ahead = self.queue.iter().take(freed);
        if ahead.filter(|(waiting, _)| **waiting < place).count() == freed
            && let Some(server) = self.victim_of(place, cx.now())
        {
            self.statistics.interrupted.add(cx);
            self.requeue(server, cx)?;
        }
        Ok(())
    }

    /// The same when there is no room for both. It gives the customer who must leave.
    #[inline(never)]
    pub(super) fn displace_for<M: Model>(
        &mut self,
        place: Place,
        cx: &mut Context<M>,
    ) -> Result<Option<C>> {
        let Some(server) = self.victim_of(place, cx.now()) else {
            return Ok(None);
        };
        self.statistics.interrupted.add(cx);
        self.len -= 1;
        let (place, job) = self.take_job(server, cx)?;
        self.options.take_claim(place);
        Ok(Some(job.customer))
    }

    /// After a change in the servers, leaves nobody waiting who could preempt. The service on a server
    /// that has just `resumed` has counted as interrupted already.
    pub(super) fn preempt_for_waiting<M: Model<Event: From<Timer>>>(
        &mut self,
        mut resumed: Option<u32>,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let first_unserved = |this: &Self, now| Some(*this.queue.iter().nth(this.freed_at(now))?.0);
        while self.options.is_preemptive
            && let Some(place) = first_unserved(self, cx.now())
            && let Some(server) = self.victim_of(place, cx.now())
        {
            if resumed.take_if(|resumed| *resumed == server).is_none() {
                self.statistics.interrupted.add(cx);
            }
            self.requeue(server, cx)?;
            self.idle.pop();
            self.count_working(1, cx);
            self.call_next(server, cx)?;
        }
        Ok(())
    }

    /// The servers that are on shift and up.
    fn in_service(&self) -> impl Iterator<Item = u32> {
        (0..self.servers.len() as u32).filter(|number| {
            self.is_on_shift(*number) && !self.servers[*number as usize].status.is_down
        })
    }

    /// How many of those will call their next customer at this instant.
    fn freed_at(&self, now: f64) -> usize {
        let is_ending = |number: &u32| self.servers[*number as usize].is_ending(now);
        self.in_service().filter(is_ending).count()
    }

    /// The server of the last in line, if that is less urgent than `place` and has work left.
    fn victim_of(&self, place: Place, now: f64) -> Option<u32> {
        let candidate = |number: u32| {
            let server = &self.servers[number as usize];
            let (place, job) = server.job.as_ref()?;
            let yields = job.work.is_finite() || self.options.is_polled();
            (yields && !server.is_ending(now)).then_some((*place, number))
        };
        let (last, server) = self.in_service().filter_map(candidate).max()?;
        (last.priority() > place.priority()).then_some(server)
    }

    fn requeue<M: Model>(&mut self, server: u32, cx: &mut Context<M>) -> Result<()> {
        let (place, job) = self.take_job(server, cx)?;
        if job.work == f64::INFINITY
            && let Some(handovers) = self.options.handovers()
        {
            handovers.push_back(Handover::Preempted(job.customer));
            self.options.take_claim(place);
            self.len -= 1;
        } else {
            self.queue.insert(place, job);
            self.note_queue(cx);
        }
        Ok(())
    }

    /// Leaves the server as the next idle one.
    fn take_job<M: Model>(&mut self, server: u32, cx: &mut Context<M>) -> Result<(Place, Job<C>)> {
        let job = self.servers[server as usize].job.take();
        let (place, mut job) = job.expect("a victim has a job");
        job.interrupt(cx)?;
        self.idle.push(server);
        self.count_working(-1, cx);
        Ok((place, job))
    }
}
