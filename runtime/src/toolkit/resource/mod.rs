//! Servers with a queue.

mod options;
mod place;
mod preemption;
mod queue;
mod request;
mod server;
mod staffing;
mod statistics;
mod team;

use serde::{Deserialize, Serialize};

use self::options::Options;
use self::place::Place;
pub use self::request::{Admission, Handover, Notice, Request, Timer};
use self::request::{Fields, Purpose};
use self::server::{Job, Server};
use self::staffing::MADE_AT_ONCE;
pub use self::statistics::ResourceStatistics;
use super::{CowMap, Ticket};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::context::{Context, Handle};

/// Servers with one queue of customers `C`, by priority, then by rank, and then by arrival. It times services and
/// patience by events of its own, and keeps its own statistics. The [module](super) has an example.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[repr(C)] // The statistics come last: only an object's start is prefetched, and no other load waits for them.
pub struct Resource<C: Clone> {
    /// Those that have been made. Any further ones on shift are idle.
    servers: Vec<Server<C>>,
    /// How many are on shift. Any others may be finishing their last customer.
    open: u32,
    /// Those on shift that are up and have no customer, the next last.
    idle: Vec<u32>,
    queue: CowMap<Place, Job<C>>,
    arrivals: u64,
    /// The customers that it has, and the most that it takes.
    len: u64,
    capacity: u64,
    #[serde(rename = "is_preemptive")]
    options: Options<C>,
    number: u8,
    statistics: ResourceStatistics,
}

impl<C: Clone> Resource<C> {
    /// So many servers, numbered from 0, and a queue with no limit.
    ///
    /// A customer gets the server that has been idle for the shortest time, and at first that with the lowest number.
    pub fn new(servers: u32) -> Self {
        Self::with_made(servers, servers.min(MADE_AT_ONCE))
    }

    /// As many servers as there are customers, so that nobody waits.
    pub fn unlimited() -> Self {
        Self::with_made(u32::MAX, 0)
    }

    fn with_made(servers: u32, made: u32) -> Self {
        let made = 0..made;
        Self {
            servers: made.clone().map(|_| Server::new()).collect(),
            open: servers,
            idle: made.rev().collect(),
            queue: CowMap::new(),
            arrivals: 0,
            len: 0,
            capacity: u64::MAX,
            options: Options::default(),
            number: 0,
            statistics: ResourceStatistics::default(),
        }
    }

    /// Refuses a customer when it has so many, those in service included. A service that ends at that
    /// instant has freed its place.
    #[must_use]
    pub fn capacity(self, customers: u64) -> Self {
        Self {
            capacity: customers,
            ..self
        }
    }

    /// Lets a customer take the server of the least urgent one with a higher priority number. That one
    /// goes back to its place in the queue, and later resumes its service. If the resource is full, that one is
    /// refused in place of the newcomer. Nobody is preempted for a customer whom a service that ends at that
    /// instant will let in.
    #[must_use]
    pub fn preemptive(mut self) -> Self {
        self.options.is_preemptive = true;
        self
    }

    /// Sends no [`Notice::Granted`], which costs an event. The model calls [`poll`](Self::poll) instead, after each
    /// change. If the resource is also preemptive, a customer [until released](Request::until_released) can
    /// be preempted, and then leaves.
    #[must_use]
    pub fn polled(mut self) -> Self {
        self.options.extras_mut().handovers.get_or_insert_default();
        self
    }

    /// The next thing that has happened in a [polled](Self::polled) resource. A request that got its server
    /// at once is not among them: its [`Admission`] says so.
    #[inline]
    pub fn poll(&mut self) -> Option<Handover<C>> {
        self.options.handovers()?.pop_front()
    }

    /// Tells its timers from those of the object's other resources. The default is 0.
    #[must_use]
    pub fn number(self, number: u8) -> Self {
        Self { number, ..self }
    }

    /// Changes its [`capacity`](Self::capacity). The customers that it has stay.
    #[inline]
    pub fn set_capacity(&mut self, customers: u64) {
        self.capacity = customers;
    }

    /// The customers that it has, waiting or not.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The customers that wait, the next first.
    pub fn waiting(&self) -> impl Iterator<Item = &C> {
        self.queue.iter().map(|(_, job)| &job.customer)
    }

    /// The customer that has this server.
    pub fn customer(&self, server: u32) -> Option<&C> {
        Some(&self.servers.get(server as usize)?.job.as_ref()?.1.customer)
    }

    /// Serves a customer or has it wait. If the resource is full, it gives a customer back: this one, or
    /// the one that it has [preempted](Self::preemptive).
    #[inline]
    pub fn request<M: Model<Event: From<Timer>>>(
        &mut self,
        request: Request<C>,
        cx: &mut Context<M>,
    ) -> Result<Option<C>> {
        Ok(self.submit(request, cx)?.refused)
    }

    /// As [`request`](Self::request), and gives a ticket by which to [`cancel`](Self::cancel) or
    /// [`rerank`](Self::rerank) it.
    #[inline(always)]
    pub fn submit<M: Model<Event: From<Timer>>>(
        &mut self,
        request: Request<C>,
        cx: &mut Context<M>,
    ) -> Result<Admission<C>> {
        let Request {
            customer,
            work,
            priority,
            rank,
            servers,
            patience,
        } = request;
        let is_usual = rank == 0.0 && servers == 1;
        if !is_usual {
            queue::check_rank(rank)?;
            self.check_team(servers)?;
        }
        self.statistics.arrived.add(cx);
        let place = Place::new(priority, rank, self.arrivals);
        let mut refused = None;
        if self.len >= self.capacity && self.stays_full(cx.now()) {
            self.statistics.refused.add(cx);
            if self.options.is_preemptive {
                refused = self.displace_for(place, cx)?;
            }
            if refused.is_none() {
                return Ok(Admission {
                    ticket: None,
                    server: None,
                    refused: Some(customer),
                });
            }
        }
        (self.arrivals, self.len) = (self.arrivals + 1, self.len + 1);
        if !is_usual {
            self.options.claim(place, servers);
        }
        let mut job = Job {
            customer,
            work,
            since: cx.now(),
            waited: None,
            timer: None,
        };
        if self.options.is_preemptive && !self.has_idle() {
            self.preempt_for(place, cx)?;
        }
        let server = match self.options.has_teams() {
            true => self.take_team_if_next(place, &job, cx),
            false => self.take_idle(),
        };
        let admission = Admission {
            ticket: Some(place.ticket()),
            server,
            refused,
        };
        if let Some(server) = server {
            self.count_working(1, cx);
            self.begin(server, place, job, cx)?;
            return Ok(admission);
        }
        if let Some(patience) = patience.filter(|patience| *patience != f64::INFINITY) {
            job.timer = Some(self.set_timer(patience, Purpose::Reneged, place.ticket().0, cx)?);
        }
        self.queue.insert(place, job);
        self.note_queue(cx);
        if self.options.is_preemptive {
            // It may have taken the turn of one that was about to be let in.
            self.preempt_for_waiting(None, cx)?;
        }
        Ok(admission)
    }

    /// Acts on one of its timers, and says what has happened.
    #[inline]
    #[track_caller]
    pub fn handle<M: Model<Event: From<Timer>>>(
        &mut self,
        timer: Timer,
        cx: &mut Context<M>,
    ) -> Result<Notice<C>> {
        let foreign = || {
            Error::new(
                "this timer is another resource's: give each of an object's resources its own `number`",
            )
        };
        let timer = Fields::from(timer);
        match timer.purpose {
            _ if timer.resource != self.number => Err(foreign()),
            Purpose::Granted => Ok(Notice::Granted(timer.subject as u32)),
            Purpose::Served => {
                let job = self.vacate(timer.subject as u32, cx)?.ok_or_else(foreign)?;
                Ok(Notice::Served {
                    customer: job.customer,
                    waited: job.waited.unwrap_or_default(),
                })
            }
            Purpose::Reneged => {
                let job = self
                    .renege(Ticket(timer.subject), cx)?
                    .ok_or_else(foreign)?;
                Ok(Notice::Reneged(job.customer))
            }
        }
    }

    /// Ends the service on `server` now, and gives its customer.
    #[track_caller]
    pub fn release<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        cx: &mut Context<M>,
    ) -> Result<C> {
        self.server(server)?;
        let server = self.leader_of(server);
        if let Some((_, job)) = &self.servers[server as usize].job
            && let Some(timer) = job.timer
        {
            cx.retract(timer)?;
        }
        match self.vacate(server, cx)? {
            Some(job) => Ok(job.customer),
            None => Err(Error::new(format_args!(
                "server {server} has no customer to release"
            ))),
        }
    }

    /// Whether it is full even after the services that end at this instant.
    #[inline(never)]
    fn stays_full(&self, now: f64) -> bool {
        let ending = self.servers.iter().filter(|server| server.is_ending(now));
        self.len - ending.count() as u64 >= self.capacity
    }

    /// Lets a server's customer leave.
    #[inline(always)]
    fn vacate<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        cx: &mut Context<M>,
    ) -> Result<Option<Job<C>>> {
        let Some((place, job)) = self
            .servers
            .get_mut(server as usize)
            .and_then(|server| server.job.take())
        else {
            return Ok(None);
        };
        self.len -= 1;
        self.statistics.served.add(cx);
        if self.options.has_claims() {
            self.disband(place, cx)?;
        }
        if !self.servers[server as usize].status.is_down {
            self.call_next(server, cx)?;
        }
        Ok(Some(job))
    }

    /// For a server that counts as working.
    #[inline(always)]
    fn call_next<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        cx: &mut Context<M>,
    ) -> Result<()> {
        if !self.is_on_shift(server) {
            self.count_working(-1, cx);
            self.count_staff(self.open, cx);
            return Ok(());
        }
        if !self.options.has_teams()
            && let Some((place, job)) = self.queue.pop_first()
        {
            return self.end_wait(server, place, job, cx);
        }
        self.idle.push(server);
        self.count_working(-1, cx);
        self.call_teams(cx)
    }

    /// For a job that has been taken out of the queue.
    #[inline(always)]
    fn end_wait<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        place: Place,
        mut job: Job<C>,
        cx: &mut Context<M>,
    ) -> Result<()> {
        self.note_queue(cx);
        if let Some(timer) = job.timer.take() {
            cx.retract(timer)?;
        }
        if job.work == f64::INFINITY
            && let Some(handovers) = self.options.handovers()
        {
            let customer = job.customer.clone();
            handovers.push_back(Handover::Granted { customer, server });
        }
        self.begin(server, place, job, cx)
    }

    #[inline(always)]
    fn begin<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        place: Place,
        mut job: Job<C>,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let wait = cx.now() - job.since;
        if job.waited.is_none() {
            self.statistics.wait.add(wait, cx);
        }
        job.waited = Some(job.waited.unwrap_or_default() + wait);
        if job.work == f64::INFINITY && !self.options.is_polled() {
            job.timer = Some(self.set_timer(0.0, Purpose::Granted, server.into(), cx)?);
        }
        self.serve(server, place, job, cx)
    }

    #[inline(always)]
    fn serve<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        place: Place,
        mut job: Job<C>,
        cx: &mut Context<M>,
    ) -> Result<()> {
        job.since = cx.now();
        if job.work != f64::INFINITY {
            job.timer = Some(self.set_timer(job.work, Purpose::Served, server.into(), cx)?);
        }
        self.servers[server as usize].job = Some((place, job));
        Ok(())
    }

    #[inline(always)]
    fn set_timer<M: Model<Event: From<Timer>>>(
        &self,
        delay: f64,
        purpose: Purpose,
        subject: u64,
        cx: &mut Context<M>,
    ) -> Result<Handle> {
        cx.send(
            cx.id(),
            delay,
            Timer::from(Fields {
                purpose,
                resource: self.number,
                subject,
            })
            .into(),
        )
    }
}
