//! Servers with a queue.

mod request;

use serde::{Deserialize, Serialize};

use self::request::{Fields, Purpose, SUBJECT_BITS};
pub use self::request::{Notice, Request, Timer};
use super::{Counter, CowMap, Level, Tally};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::context::{Context, Handle};

/// A place in the queue has the priority above this bit, and the order of arrival below.
const PRIORITY_SHIFT: u32 = SUBJECT_BITS - u8::BITS;

/// Servers with one queue of customers `C`, by priority and then by arrival. It times services and
/// patience by events of its own, and keeps its own statistics. The [module](super) has an example.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resource<C: Clone> {
    servers: Vec<Server<C>>,
    /// How many of them take customers. Any others are finishing their last.
    open: u32,
    /// The open ones that are up, and have no customer.
    idle: Vec<u32>,
    queue: CowMap<u64, Job<C>>,
    arrivals: u64,
    /// The customers that it has, and the most that it takes.
    len: u64,
    capacity: u64,
    is_preemptive: bool,
    number: u8,
    statistics: ResourceStatistics,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Server<C> {
    /// With its place in the queue, to which it returns if it is preempted.
    job: Option<(u64, Job<C>)>,
    is_down: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Job<C> {
    customer: C,
    /// What was left at the time `since`, when it last began to wait or to be served.
    work: f64,
    since: f64,
    /// `None` until its service has begun.
    waited: Option<f64>,
    /// For the end of its patience or its service.
    timer: Option<Handle>,
}

/// What a [`Resource`] measures.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ResourceStatistics {
    /// Requests, the refused among them.
    pub arrived: Counter,
    /// Customers that found it full.
    pub refused: Counter,
    /// Customers that ran out of patience.
    pub reneged: Counter,
    /// Customers whose service has ended.
    pub served: Counter,
    /// Services that a more urgent customer or a suspension interrupted.
    pub interrupted: Counter,
    /// The time until a customer's service first began.
    pub wait: Tally,
    /// The customers that wait.
    pub queue: Level,
    /// The share of the servers that are at work.
    pub utilisation: Level,
    working: u32,
}

impl<C: Clone> Resource<C> {
    /// So many servers, numbered from 0, and a queue with no limit.
    pub fn new(servers: u32) -> Self {
        Self {
            servers: vec![
                Server {
                    job: None,
                    is_down: false
                };
                servers as usize
            ],
            open: servers,
            idle: (0..servers).rev().collect(),
            queue: CowMap::new(),
            arrivals: 0,
            len: 0,
            capacity: u64::MAX,
            is_preemptive: false,
            number: 0,
            statistics: ResourceStatistics::default(),
        }
    }

    /// Refuses a customer when it has so many, those in service included.
    #[must_use]
    pub fn capacity(self, customers: u64) -> Self {
        Self {
            capacity: customers,
            ..self
        }
    }

    /// Lets a customer take the server of the least urgent one with a higher priority number. That one
    /// goes back to its place in the queue, and later resumes its service.
    #[must_use]
    pub fn preemptive(self) -> Self {
        Self {
            is_preemptive: true,
            ..self
        }
    }

    /// Tells its timers from those of the object's other resources. The default is 0.
    #[must_use]
    pub fn number(self, number: u8) -> Self {
        Self { number, ..self }
    }

    /// The number of its servers.
    #[inline]
    pub fn servers(&self) -> u32 {
        self.open
    }

    /// Changes that number, as at a change of shift. A server that leaves first finishes its customer.
    pub fn set_servers<M: Model<Event: From<Timer>>>(
        &mut self,
        servers: u32,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let earlier = std::mem::replace(&mut self.open, servers);
        self.servers.resize(
            self.servers.len().max(servers as usize),
            Server {
                job: None,
                is_down: false,
            },
        );
        self.idle.retain(|server| *server < servers);
        self.count_working(0, cx);
        for number in earlier..servers {
            if let Server {
                job: None,
                is_down: false,
            } = self.servers[number as usize]
            {
                self.count_working(1, cx);
                self.call_next(number, cx)?;
            }
        }
        Ok(())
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

    /// What it has measured.
    pub fn statistics(&self) -> &ResourceStatistics {
        &self.statistics
    }

    /// [Publishes](Context::publish) each of its statistics, as `name.wait` and so on.
    pub fn publish<M: Model>(&self, name: &str, cx: &mut Context<M>) -> Result<()> {
        let ResourceStatistics {
            arrived,
            refused,
            reneged,
            served,
            interrupted,
            wait,
            queue,
            utilisation,
            ..
        } = &self.statistics;
        let counters = [
            ("arrived", arrived),
            ("refused", refused),
            ("reneged", reneged),
            ("served", served),
            ("interrupted", interrupted),
        ];
        for (part, counter) in counters {
            cx.publish(&format!("{name}.{part}"), counter)?;
        }
        cx.publish(&format!("{name}.wait"), wait)?;
        cx.publish(&format!("{name}.queue"), queue)?;
        cx.publish(&format!("{name}.utilisation"), utilisation)
    }

    /// Serves a customer or has it wait. If the resource is full, it gives the customer back.
    #[inline]
    pub fn request<M: Model<Event: From<Timer>>>(
        &mut self,
        request: Request<C>,
        cx: &mut Context<M>,
    ) -> Result<Option<C>> {
        let Request {
            customer,
            work,
            priority,
            patience,
        } = request;
        self.statistics.arrived.add(cx);
        if self.len >= self.capacity {
            self.statistics.refused.add(cx);
            return Ok(Some(customer));
        }
        let place = u64::from(priority) << PRIORITY_SHIFT | self.arrivals;
        (self.arrivals, self.len) = (self.arrivals + 1, self.len + 1);
        let mut job = Job {
            customer,
            work,
            since: cx.now(),
            waited: None,
            timer: None,
        };
        if self.is_preemptive && self.idle.is_empty() {
            self.preempt_for(priority, cx)?;
        }
        if let Some(server) = self.idle.pop() {
            self.count_working(1, cx);
            self.begin(server, place, job, cx)?;
            return Ok(None);
        }
        if let Some(patience) = patience.filter(|patience| *patience != f64::INFINITY) {
            job.timer = Some(self.set_timer(patience, Purpose::Reneged, place, cx)?);
        }
        self.queue.insert(place, job);
        self.note_queue(cx);
        Ok(None)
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
                let job = self.queue.remove(&timer.subject).ok_or_else(foreign)?;
                self.len -= 1;
                self.statistics.reneged.add(cx);
                self.note_queue(cx);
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
        if let Some(timer) = self
            .server(server)?
            .job
            .as_ref()
            .and_then(|(_, job)| job.timer)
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

    /// Takes a server out of service, as for a breakdown. Its customer waits on it for the rest of its work.
    #[track_caller]
    pub fn suspend<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let Server { job, is_down } = self.server(server)?;
        match (std::mem::replace(is_down, true), job) {
            (true, _) => {}
            (false, None) => self.idle.retain(|idle| *idle != server),
            (false, Some((_, job))) => {
                job.interrupt(cx)?;
                self.statistics.interrupted.add(cx);
                self.count_working(-1, cx);
            }
        }
        Ok(())
    }

    /// Puts a suspended server back to work.
    #[track_caller]
    pub fn resume<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let Server { job, is_down } = self.server(server)?;
        if !std::mem::take(is_down) {
            return Ok(());
        }
        let job = job.take();
        self.count_working(1, cx);
        match job {
            Some((place, job)) => self.serve(server, place, job, cx),
            None => self.call_next(server, cx),
        }
    }

    #[track_caller]
    fn server(&mut self, server: u32) -> Result<&mut Server<C>> {
        let count = self.servers.len();
        match self.servers.get_mut(server as usize) {
            Some(server) => Ok(server),
            None => Err(Error::new(format_args!(
                "there is no server {server}: the resource has {count}, counted from 0"
            ))),
        }
    }

    /// Frees the server of the last in line among those with a higher number, if there is one.
    #[inline(never)]
    fn preempt_for<M: Model>(&mut self, priority: u8, cx: &mut Context<M>) -> Result<()> {
        let place_on = |server: &Server<C>| {
            server
                .job
                .as_ref()
                .filter(|(_, job)| !server.is_down && job.work.is_finite())
                .map(|(place, _)| *place)
        };
        let last = (0..)
            .zip(&self.servers[..self.open as usize])
            .filter_map(|(number, server)| Some((place_on(server)?, number)))
            .max();
        if let Some((_, server)) =
            last.filter(|(place, _)| place >> PRIORITY_SHIFT > priority.into())
            && let Some((place, mut job)) = self.servers[server as usize].job.take()
        {
            job.interrupt(cx)?;
            self.queue.insert(place, job);
            self.idle.push(server);
            self.statistics.interrupted.add(cx);
            self.count_working(-1, cx);
            self.note_queue(cx);
        }
        Ok(())
    }

    /// Lets a server's customer leave.
    #[inline(always)]
    fn vacate<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        cx: &mut Context<M>,
    ) -> Result<Option<Job<C>>> {
        let Some((_, job)) = self
            .servers
            .get_mut(server as usize)
            .and_then(|server| server.job.take())
        else {
            return Ok(None);
        };
        self.len -= 1;
        self.statistics.served.add(cx);
        if !self.servers[server as usize].is_down {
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
        if server >= self.open {
            self.count_working(-1, cx);
            return Ok(());
        }
        let Some((place, mut job)) = self.queue.pop_first() else {
            self.idle.push(server);
            self.count_working(-1, cx);
            return Ok(());
        };
        self.note_queue(cx);
        if let Some(timer) = job.timer.take() {
            cx.retract(timer)?;
        }
        self.begin(server, place, job, cx)
    }

    /// Ends a job's wait.
    #[inline(always)]
    fn begin<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        place: u64,
        mut job: Job<C>,
        cx: &mut Context<M>,
    ) -> Result<()> {
        let wait = cx.now() - job.since;
        if job.waited.is_none() {
            self.statistics.wait.add(wait, cx);
        }
        job.waited = Some(job.waited.unwrap_or_default() + wait);
        if job.work == f64::INFINITY {
            job.timer = Some(self.set_timer(0.0, Purpose::Granted, server.into(), cx)?);
        }
        self.serve(server, place, job, cx)
    }

    #[inline(always)]
    fn serve<M: Model<Event: From<Timer>>>(
        &mut self,
        server: u32,
        place: u64,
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

    #[inline]
    fn note_queue<M: Model>(&mut self, cx: &Context<M>) {
        self.statistics.queue.set(self.queue.len() as f64, cx);
    }

    #[inline]
    fn count_working<M: Model>(&mut self, change: i32, cx: &Context<M>) {
        let working = &mut self.statistics.working;
        *working = working.wrapping_add_signed(change);
        let share = f64::from(*working) / f64::from(self.open.max(*working));
        self.statistics.utilisation.set(share, cx);
    }
}

impl<C> Job<C> {
    /// Stops its service, and keeps what is left of the work.
    fn interrupt<M: Model>(&mut self, cx: &mut Context<M>) -> Result<()> {
        if self.work == f64::INFINITY {
            return Ok(());
        }
        self.work = (self.since + self.work - cx.now()).max(0.0);
        self.since = cx.now();
        self.timer.take().map_or(Ok(()), |timer| cx.retract(timer))
    }
}
