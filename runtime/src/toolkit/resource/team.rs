//! Services that take several servers at once.
//!
//! The team's leader has the job. Each of the others has a copy that is never timed, so shifts and
//! statistics see a busy server.

use super::place::Place;
use super::server::Job;
use super::{Resource, Timer};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::context::Context;

impl<C: Clone> Resource<C> {
    #[track_caller]
    pub(super) fn check_team(&self, servers: u32) -> Result<()> {
        let most = self.open.max(self.servers.len() as u32);
        let why = match servers {
            0 => "a request must be for at least one server".to_owned(),
            1 => return Ok(()),
            _ if self.options.is_preemptive => {
                format!(
                    "a request is for {servers} servers, and a preemptive resource gives one at a time"
                )
            }
            _ if servers > most => {
                format!(
                    "a request is for {servers} servers, and the resource has never had more than {most}"
                )
            }
            _ => return Ok(()),
        };
        Err(Error::new(why))
    }

    /// The leader of a new customer's servers, unless it must wait.
    #[inline(never)]
    pub(super) fn take_team_if_next<M: Model>(
        &mut self,
        place: Place,
        job: &Job<C>,
        cx: &Context<M>,
    ) -> Option<u32> {
        let is_next = self.queue.first().is_none_or(|(first, _)| place < *first);
        (is_next && self.has_team_for(place)).then(|| self.take_team(place, job, cx))
    }

    /// Serves waiting customers for as long as the first has enough idle servers.
    #[inline(always)]
    pub(super) fn call_teams<M: Model<Event: From<Timer>>>(
        &mut self,
        cx: &mut Context<M>,
    ) -> Result<()> {
        match self.options.has_teams() {
            true => self.call_each_team(cx),
            false => Ok(()),
        }
    }

    #[inline(never)]
    fn call_each_team<M: Model<Event: From<Timer>>>(&mut self, cx: &mut Context<M>) -> Result<()> {
        while let Some((&place, _)) = self.queue.first()
            && self.has_team_for(place)
            && let Some((_, job)) = self.queue.pop_first()
        {
            let leader = self.take_team(place, &job, cx);
            self.count_working(1, cx);
            self.end_wait(leader, place, job, cx)?;
        }
        Ok(())
    }

    fn has_team_for(&self, place: Place) -> bool {
        let unmade = (self.open as usize).saturating_sub(self.servers.len());
        self.idle.len() + unmade >= self.options.servers_for(place) as usize
    }

    /// Sets all but the leader to work, and gives that.
    fn take_team<M: Model>(&mut self, place: Place, job: &Job<C>, cx: &Context<M>) -> u32 {
        let size = self.options.servers_for(place);
        let mut take = || self.take_idle().expect("enough are idle");
        let leader = take();
        if size == 1 {
            return leader;
        }
        let team: Vec<_> = [leader]
            .into_iter()
            .chain((1..size).map(|_| take()))
            .collect();
        for server in &team[1..] {
            let copy = Job {
                work: f64::INFINITY,
                timer: None,
                ..job.clone()
            };
            self.servers[*server as usize].job = Some((place, copy));
            self.count_working(1, cx);
        }
        let claim = self.options.extras_mut().claims.get_mut(&place.arrival());
        claim.expect("it has claimed several").team = team;
        leader
    }

    /// Forgets a customer that has left its leader, and frees its other servers.
    #[inline(never)]
    pub(super) fn disband<M: Model<Event: From<Timer>>>(
        &mut self,
        place: Place,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let claim = self.options.take_claim(place);
        for number in claim.into_iter().flat_map(|claim| claim.team).skip(1) {
            let server = &mut self.servers[number as usize];
            server.job = None;
            if !server.status.is_down {
                self.call_next(number, cx)?;
            }
        }
        Ok(())
    }

    /// A server that works alone is its own.
    #[inline]
    pub(super) fn leader_of(&self, server: u32) -> u32 {
        *self.team_of(server).first().unwrap_or(&server)
    }

    pub(super) fn is_teammate_down(&self, server: u32) -> bool {
        let is_down =
            |other: &u32| *other != server && self.servers[*other as usize].status.is_down;
        self.team_of(server).iter().any(is_down)
    }

    #[inline]
    fn team_of(&self, server: u32) -> &[u32] {
        let job = self.servers[server as usize].job.as_ref();
        let claim = job.and_then(|(place, _)| self.options.claim_of(*place));
        claim.map_or(&[], |claim| &claim.team)
    }
}
