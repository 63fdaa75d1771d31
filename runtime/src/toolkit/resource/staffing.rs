//! Which servers take customers: shifts and breakdowns.

use super::server::Server;
use super::{Resource, Timer};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::context::Context;

/// Of more new servers than this, the rest take no memory until they are needed.
pub(super) const MADE_AT_ONCE: u32 = 1024;
/// To name a server makes all below it.
const MOST_SKIPPED: u32 = 1 << 20;

impl<C: Clone> Resource<C> {
    /// The number of its servers.
    #[inline]
    pub fn servers(&self) -> u32 {
        self.open
    }

    /// Changes that number, as at a change of shift.
    ///
    /// Servers with no customer leave first, and otherwise those with the highest numbers. One that leaves finishes
    /// its customer first. Those with the lowest numbers come.
    pub fn set_servers<M: Model<Event: From<Timer>>>(
        &mut self,
        servers: u32,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let (earlier, made) = (self.open, self.servers.len() as u32);
        if earlier <= made && made < servers {
            let count = servers.min(made.saturating_add(MADE_AT_ONCE));
            self.servers.resize_with(count as usize, Server::new);
        }
        let made = self.servers.len() as u32;
        let mut on_shift: Vec<_> = (0..made).map(|number| self.is_on_shift(number)).collect();
        // Those that are not made are idle and have the highest numbers, so they leave first and come last.
        let (before, after) = (earlier.min(made), servers.min(made));
        let mut changing: Vec<_> = (0..made)
            .filter(|number| on_shift[*number as usize] == (after < before))
            .collect();
        if after < before {
            changing.reverse();
            changing.sort_by_key(|number| self.servers[*number as usize].job.is_some());
        }
        changing.truncate(before.abs_diff(after) as usize);
        for number in &changing {
            on_shift[*number as usize] ^= true;
        }
        self.open = servers;
        for ((number, server), is_on_shift) in (0..).zip(&mut self.servers).zip(&on_shift) {
            server.status.has_swapped = *is_on_shift != (number < servers);
        }
        self.idle.retain(|number| on_shift[*number as usize]);
        self.count_staff(earlier, cx);
        for number in changing.into_iter().filter(|_| after > before) {
            let Server { job, status } = &self.servers[number as usize];
            if job.is_none() && !status.is_down {
                self.count_working(1, cx);
                self.call_next(number, cx)?;
            }
        }
        self.call_teams(cx)?;
        while !self.options.has_teams()
            && !self.queue.is_empty()
            && let Some(number) = self.take_idle()
        {
            self.count_working(1, cx);
            self.call_next(number, cx)?;
        }
        self.preempt_for_waiting(None, cx)
    }

    /// Takes a server out of service, as for a breakdown. Its customer waits on it for the rest of its work, if
    /// any is left.
    #[track_caller]
    pub fn suspend<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let was_down = std::mem::replace(&mut self.server(server)?.status.is_down, true);
        let (leader, stands_still) = (self.leader_of(server), self.is_teammate_down(server));
        let leader = &mut self.servers[leader as usize];
        let is_ending = leader.is_ending(cx.now());
        match (was_down, &mut leader.job) {
            (true, _) => {}
            (false, None) => self.idle.retain(|idle| *idle != server),
            (false, Some((_, job))) => {
                if !is_ending && !stands_still {
                    job.interrupt(cx)?;
                    self.statistics.interrupted.add(cx);
                }
                self.count_working(-1, cx);
            }
        }
        self.after_breakdown(server, cx)
    }

    /// Puts a suspended server back to work. If the resource is preemptive, its customer may have to give way
    /// to one that has come meanwhile.
    #[track_caller]
    pub fn resume<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        cx: &mut Context<M>,
    ) -> Result<()> {
        if !std::mem::take(&mut self.server(server)?.status.is_down) {
            return Ok(());
        }
        let leader = self.leader_of(server);
        let is_left_alone =
            self.servers[leader as usize].is_ending(cx.now()) || self.is_teammate_down(server);
        let job = self.servers[leader as usize]
            .job
            .take_if(|_| !is_left_alone);
        self.count_working(1, cx);
        match job {
            Some((place, job)) => self.serve(leader, place, job, cx)?,
            None if is_left_alone => {}
            None => self.call_next(server, cx)?,
        }
        self.after_breakdown(server, cx)
    }

    fn after_breakdown<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        cx: &mut Context<M>,
    ) -> Result<()> {
        if !self.is_on_shift(server) {
            self.count_staff(self.open, cx);
        }
        self.preempt_for_waiting(Some(server), cx)
    }

    /// For a server that has been made.
    #[inline]
    pub(super) fn is_on_shift(&self, server: u32) -> bool {
        (server < self.open) != self.servers[server as usize].status.has_swapped
    }

    #[inline]
    pub(super) fn has_idle(&self) -> bool {
        !self.idle.is_empty() || self.servers.len() < self.open as usize
    }

    /// The server that has been idle for the shortest time.
    #[inline]
    pub(super) fn take_idle(&mut self) -> Option<u32> {
        if self.idle.is_empty() && self.has_idle() {
            self.make_up_to(self.servers.len() as u32);
        }
        self.idle.pop()
    }

    #[cold]
    fn make_up_to(&mut self, server: u32) {
        let new = self.servers.len() as u32..=server;
        self.idle.splice(..0, new.rev());
        self.servers.resize_with(server as usize + 1, Server::new);
    }

    #[track_caller]
    pub(super) fn server(&mut self, server: u32) -> Result<&mut Server<C>> {
        let made = self.servers.len() as u32;
        let count = made.max(self.open);
        match server.checked_sub(made) {
            None => {}
            Some(_) if server >= count => {
                return Err(Error::new(format_args!(
                    "there is no server {server}: the resource has {count}, counted from 0"
                )));
            }
            Some(MOST_SKIPPED..) => {
                return Err(Error::new(format_args!(
                    "server {server} is over {MOST_SKIPPED} beyond the last that has been used"
                )));
            }
            Some(_) => self.make_up_to(server),
        }
        Ok(&mut self.servers[server as usize])
    }
}
