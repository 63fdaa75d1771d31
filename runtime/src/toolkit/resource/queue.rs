//! Requests that leave the queue, or change their place in it.

use super::place::Place;
use super::server::Job;
use super::{Resource, Timer};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::context::Context;
use crate::toolkit::Ticket;

impl<C: Clone> Resource<C> {
    /// The ticket of the first waiting customer that is `wanted`.
    pub fn find(&self, mut wanted: impl FnMut(&C) -> bool) -> Option<Ticket> {
        let (place, _) = self.queue.iter().find(|(_, job)| wanted(&job.customer))?;
        Some(place.ticket())
    }

    /// Takes a request out of the queue and gives its customer, which counts as having reneged. It does
    /// nothing to one that is not waiting.
    #[inline]
    pub fn cancel<M: Model<Event: From<Timer>>>(
        &mut self,
        ticket: Ticket,
        cx: &mut Context<M>,
    ) -> Result<Option<C>> {
        let Some(job) = self.renege(ticket, cx)? else {
            return Ok(None);
        };
        if let Some(timer) = job.timer {
            cx.retract(timer)?;
        }
        Ok(Some(job.customer))
    }

    /// Gives a waiting request another [priority](super::Request::priority) and [rank](super::Request::rank), and
    /// says whether it was waiting. It keeps its ticket, its patience and its order of arrival.
    #[track_caller]
    pub fn rerank<M: Model<Event: From<Timer>>>(
        &mut self,
        ticket: Ticket,
        priority: u8,
        rank: f64,
        cx: &mut Context<M>,
    ) -> Result<bool> {
        check_rank(rank)?;
        let earlier = self.place_of(ticket);
        let Some(job) = self.queue.remove(&earlier) else {
            return Ok(false);
        };
        let place = Place::new(priority, rank, earlier.arrival());
        self.options.claim(place, self.options.servers_for(earlier));
        self.queue.insert(place, job);
        self.call_teams(cx)?;
        self.preempt_for_waiting(None, cx)?;
        Ok(true)
    }

    #[inline]
    pub(super) fn renege<M: Model<Event: From<Timer>>>(
        &mut self,
        ticket: Ticket,
        cx: &mut Context<M>,
    ) -> Result<Option<Job<C>>> {
        let place = self.place_of(ticket);
        let Some(job) = self.queue.remove(&place) else {
            return Ok(None);
        };
        self.options.take_claim(place);
        self.len -= 1;
        self.statistics.reneged.add(cx);
        self.note_queue(cx);
        self.call_teams(cx)?;
        Ok(Some(job))
    }

    #[inline]
    fn place_of(&self, ticket: Ticket) -> Place {
        let usual = Place::usual(ticket);
        let claim = self.options.claim_of(usual);
        claim.map_or(usual, |claim| claim.place)
    }
}

#[track_caller]
pub(super) fn check_rank(rank: f64) -> Result<()> {
    match rank.is_nan() {
        true => Err(Error::new("the rank of a request is NaN")),
        false => Ok(()),
    }
}
