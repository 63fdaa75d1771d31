//! The documented rules of a resource, in whole units of time and with no thought for speed.

use serde::{Deserialize, Serialize};

/// What a script does to its resource.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Action {
    /// With no `work`, until it is released.
    Request {
        customer: u32,
        work: Option<u32>,
        priority: u8,
        patience: Option<u32>,
    },
    /// If the server has a customer.
    Release(u32),
    Suspend(u32),
    Resume(u32),
    Servers(u32),
    Capacity(u64),
}

/// Who left, how and when.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Exit {
    Refused(u32, u32),
    Reneged(u32, u32),
    Served(u32, u32),
}

/// No script has more servers.
pub const SERVERS: u32 = 4;

#[derive(Clone, Copy)]
struct Job {
    customer: u32,
    priority: u8,
    work: Option<u32>,
    /// Until its service begins.
    patience: Option<u32>,
    /// When its timer was set, among all that happens: those of one instant go off in that order.
    turn: u32,
}

impl Job {
    fn rank(&self) -> (u8, u32) {
        (self.priority, self.customer)
    }
}

#[derive(Clone, Copy, Default)]
struct Server {
    job: Option<Job>,
    is_on_shift: bool,
    is_down: bool,
    idle_since: u32,
}

impl Server {
    fn takes_customers(&self) -> bool {
        self.is_on_shift && !self.is_down
    }

    fn is_ending(&self) -> bool {
        self.job.is_some_and(|job| job.work == Some(0))
    }
}

#[derive(Default)]
pub struct Reference {
    servers: [Server; SERVERS as usize],
    queue: Vec<Job>,
    capacity: u64,
    is_preemptive: bool,
    now: u32,
    turn: u32,
    pub exits: Vec<Exit>,
    pub busy_time: u32,
    pub staffed_time: u32,
    pub waiting_time: u32,
}

impl Reference {
    /// It starts with all servers.
    pub fn new(is_preemptive: bool) -> Self {
        Self {
            servers: std::array::from_fn(|number| Server {
                is_on_shift: true,
                idle_since: SERVERS - number as u32,
                ..Server::default()
            }),
            capacity: u64::MAX,
            is_preemptive,
            turn: SERVERS,
            ..Self::default()
        }
    }

    /// The customer of each server, and then those that wait.
    pub fn customers(&self) -> Vec<Option<u32>> {
        let served = self.servers.iter().map(|server| server.job);
        let jobs = served.chain(self.queue.iter().copied().map(Some));
        jobs.map(|job| job.map(|job| job.customer)).collect()
    }

    pub fn act(&mut self, action: Action) {
        match action {
            Action::Request {
                customer,
                work,
                priority,
                patience,
            } => {
                let turn = self.next_turn();
                self.admit(Job {
                    customer,
                    priority,
                    work,
                    patience,
                    turn,
                });
            }
            Action::Release(number) => self.vacate(number as usize),
            Action::Suspend(number) => self.servers[number as usize].is_down = true,
            Action::Resume(number) => {
                let (turn, server) = (self.next_turn(), &mut self.servers[number as usize]);
                if std::mem::take(&mut server.is_down) && !server.is_ending() {
                    server.idle_since = turn;
                    server.job.iter_mut().for_each(|job| job.turn = turn);
                }
            }
            Action::Servers(count) => self.staff(count as usize),
            Action::Capacity(capacity) => self.capacity = capacity,
        }
        self.assign();
    }

    /// Lets the timers of this instant go off, and one unit of time pass.
    pub fn tick(&mut self) {
        loop {
            let ending = (0..self.servers.len()).filter(|at| self.servers[*at].is_ending());
            let service = ending.map(|at| (self.servers[at].job.unwrap().turn, true, at));
            let giving_up = (0..self.queue.len()).filter(|at| self.queue[*at].patience == Some(0));
            match service
                .chain(giving_up.map(|at| (self.queue[at].turn, false, at)))
                .min()
            {
                Some((_, true, at)) => self.vacate(at),
                Some((_, false, at)) => {
                    let job = self.queue.remove(at);
                    self.exits.push(Exit::Reneged(job.customer, self.now));
                }
                None => break,
            }
            self.assign();
        }
        self.now += 1;
        self.waiting_time += self.queue.len() as u32;
        for job in &mut self.queue {
            job.patience = job.patience.map(|patience| patience - 1);
        }
        for server in &mut self.servers {
            let job = server.job.as_mut().filter(|_| !server.is_down);
            self.busy_time += u32::from(job.is_some());
            self.staffed_time += u32::from(job.is_some() || server.is_on_shift);
            job.into_iter()
                .for_each(|job| job.work = job.work.map(|work| work - 1));
        }
    }

    fn next_turn(&mut self) -> u32 {
        self.turn += 1;
        self.turn
    }

    fn admit(&mut self, job: Job) {
        let staying = self
            .servers
            .iter()
            .filter(|one| one.job.is_some() && !one.is_ending());
        let has_room = ((staying.count() + self.queue.len()) as u64) < self.capacity;
        let position = self
            .queue
            .partition_point(|other| other.rank() < job.rank());
        let must_preempt = self.idle().is_none() && position >= self.about_to_be_free();
        match self.victim_of(&job).filter(|_| !has_room || must_preempt) {
            Some(number) => {
                let victim = self.start(number, job).unwrap();
                match has_room {
                    true => self.enqueue(victim),
                    false => self.exits.push(Exit::Refused(victim.customer, self.now)),
                }
            }
            None if has_room => self.enqueue(job),
            None => self.exits.push(Exit::Refused(job.customer, self.now)),
        }
    }

    fn staff(&mut self, count: usize) {
        let on_shift = |this: &Self| this.servers.iter().filter(|one| one.is_on_shift).count();
        while on_shift(self) > count {
            let present = self.servers.iter_mut().filter(|one| one.is_on_shift);
            present
                .max_by_key(|one| one.job.is_none())
                .unwrap()
                .is_on_shift = false;
        }
        while on_shift(self) < count {
            let turn = self.next_turn();
            let server = self
                .servers
                .iter_mut()
                .find(|one| !one.is_on_shift)
                .unwrap();
            (server.is_on_shift, server.idle_since) = (true, turn);
            self.fill_idle();
        }
    }

    fn vacate(&mut self, number: usize) {
        if let Some(job) = self.servers[number].job.take() {
            self.servers[number].idle_since = self.next_turn();
            self.exits.push(Exit::Served(job.customer, self.now));
        }
    }

    /// No server is idle while somebody waits, and nobody waits who could preempt.
    fn assign(&mut self) {
        self.fill_idle();
        while let Some(unserved) = self.queue.get(self.about_to_be_free())
            && let Some(number) = self.victim_of(unserved)
        {
            let first = self.queue.remove(0);
            let victim = self.start(number, first).unwrap();
            self.enqueue(victim);
        }
    }

    fn fill_idle(&mut self) {
        while let Some(number) = self.idle().filter(|_| !self.queue.is_empty()) {
            let first = self.queue.remove(0);
            self.start(number, first);
        }
    }

    fn start(&mut self, number: usize, job: Job) -> Option<Job> {
        let (patience, turn) = (None, self.next_turn());
        self.servers[number].job.replace(Job {
            patience,
            turn,
            ..job
        })
    }

    fn enqueue(&mut self, job: Job) {
        self.queue.push(job);
        self.queue.sort_by_key(Job::rank);
    }

    fn in_service(&self) -> impl Iterator<Item = (usize, &Server)> {
        self.servers
            .iter()
            .enumerate()
            .filter(|(_, one)| one.takes_customers())
    }

    fn idle(&self) -> Option<usize> {
        let idle = self.in_service().filter(|(_, one)| one.job.is_none());
        Some(idle.max_by_key(|(_, one)| one.idle_since)?.0)
    }

    fn about_to_be_free(&self) -> usize {
        self.in_service().filter(|(_, one)| one.is_ending()).count()
    }

    fn victim_of(&self, urgent: &Job) -> Option<usize> {
        let jobs = self
            .in_service()
            .filter_map(|(number, one)| Some((number, one.job?)));
        let victims = jobs.filter(|(_, job)| job.work > Some(0) && job.priority > urgent.priority);
        let (number, _) = victims.max_by_key(|(_, job)| job.rank())?;
        self.is_preemptive.then_some(number)
    }
}
