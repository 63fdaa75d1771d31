//! What a station does in one event.

use std::collections::BTreeSet;

use peekwarp::{Context, Error, Result};

use super::deadlock::{self, MONITOR};
use super::measures::{Departure, add};
use super::step::{Action, Claim};
use super::visit::{Job, Outcome, Place, Visit};
use super::{Blocked, Request, Service, ServiceKey, Station};
use crate::queueing::rules::{ClassId, Destination, Layout, Preemption, StationRules};
use crate::queueing::{Queueing, checks};

pub struct Handler<'a> {
    pub station: &'a mut Station,
    pub rules: &'a StationRules,
    pub layout: &'a Layout,
    pub cx: &'a mut Context<Queueing>,
}

fn no_job() -> Error {
    Error::new("the station does not have this event's job")
}

impl Handler<'_> {
    pub fn act(&mut self, action: Action) -> Result<()> {
        let station = &mut *self.station;
        match action {
            Action::Shift => return self.begin_shift(),
            Action::Served { priority, serial } => {
                return self.end_service(ServiceKey { priority, serial });
            }
            Action::Ask { from, serial } => station.requests.push_back(Request { from, serial }),
            Action::Admit { serial } => return self.unblock(serial),
            Action::Renege {
                priority,
                order,
                serial,
            } => {
                return self.renege(Place {
                    priority,
                    order,
                    serial,
                });
            }
            Action::Entry { class } => {
                let source = station
                    .sources
                    .iter_mut()
                    .find(|source| source.class == class)
                    .ok_or_else(no_job)?;
                let jobs = source.batch(self.rules.class(class))?;
                source.await_entry(self.rules.class(class), self.cx)?;
                return self.enter(class, jobs);
            }
            Action::Arrival {
                claim,
                class,
                job,
                entered,
            } => {
                return self.arrive(
                    Job {
                        number: job,
                        class,
                        entered,
                    },
                    claim,
                );
            }
            Action::Changed { from } => {
                station.waits.remove(&from);
            }
            Action::WaitsFor { from, to } => {
                station.waits.entry(from).or_default().insert(to);
                Action::Check.send(MONITOR, 0.0, self.cx)?;
            }
            Action::Check => return deadlock::check(&station.waits, self.layout),
        }
        Ok(())
    }

    /// Takes up the schedules of a branch.
    pub fn follow_branch(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.station.timing, self.rules.timing) == self.rules.timing {
            return Ok(());
        }
        for source in &mut self.station.sources {
            source.draw_anew(self.rules.class(source.class), self.cx)?;
        }
        if let Some(shift) = self.station.next_shift {
            self.cx.retract(shift)?;
        }
        self.begin_shift()
    }

    /// Gives out the servers and the places that the event has freed.
    pub fn settle(&mut self) -> Result<()> {
        self.fill_servers()?;
        let Self {
            station, rules, cx, ..
        } = self;
        while !station.is_full(rules)
            && let Some(Request { from, serial }) = station.requests.pop_front()
        {
            station.reserved += 1;
            Action::Admit { serial }.send(from, 0.0, cx)?;
        }
        let (staffed, busy) = (
            station.taken().max(station.servers as usize) as f64,
            station.serving.len() as f64,
        );
        if station.measures.staffed.value() != staffed {
            station.measures.staffed.set(staffed, cx);
        }
        station.measures.utilisation.set_share(busy, staffed, cx);
        self.tell_monitor()
    }

    fn tell_monitor(&mut self) -> Result<()> {
        let Self {
            station, rules, cx, ..
        } = self;
        let targets = match rules.may_deadlock && station.is_stuck(rules) {
            true => station
                .blocked
                .iter()
                .map(|(_, blocked)| blocked.to)
                .collect(),
            false if station.waits_for.is_empty() => return Ok(()),
            false => BTreeSet::new(),
        };
        if targets != station.waits_for {
            let from = cx.id();
            Action::Changed { from }.send(MONITOR, 0.0, cx)?;
            for &to in &targets {
                Action::WaitsFor { from, to }.send(MONITOR, 0.0, cx)?;
            }
            station.waits_for = targets;
        }
        Ok(())
    }

    pub fn begin_shift(&mut self) -> Result<()> {
        let (schedule, now) = (&self.rules.servers, self.cx.now());
        self.station.servers = schedule.at(now);
        let next = schedule
            .next_change(now)
            .map(|time| Action::Shift.schedule(time, self.cx));
        self.station.next_shift = next.transpose()?;
        Ok(())
    }

    pub fn enter(&mut self, class: ClassId, jobs: u32) -> Result<()> {
        for _ in 0..jobs {
            let number = self
                .station
                .entries
                .wrapping_mul(self.layout.entrances)
                .wrapping_add(self.rules.entrance);
            self.station.entries = self.station.entries.wrapping_add(1);
            self.arrive(
                Job {
                    number,
                    class,
                    entered: self.cx.now(),
                },
                Claim::None,
            )?;
        }
        Ok(())
    }

    fn arrive(&mut self, job: Job, claim: Claim) -> Result<()> {
        let Self {
            station, rules, cx, ..
        } = self;
        let (class, now) = (rules.class(job.class), cx.now());
        station.reserved -= u32::from(claim == Claim::Reserved);
        let is_full = claim != Claim::Reserved && station.is_full(rules);
        if is_full
            && claim == Claim::None
            && let Some((_, service)) = station
                .serving
                .iter()
                .find(|(_, service)| service.is_ending(now))
        {
            return job
                .arrival(Claim::Retry)
                .schedule(service.ends, cx)
                .map(drop);
        }
        let service = class.service.as_ref();
        let service = service.ok_or_else(|| {
            Error::new(format_args!(
                "{:?} has no service for a job's class",
                rules.name
            ))
        })?;
        let (work, serial) = (checks::work(service, cx.rng())?, station.next_serial());
        let patience = class
            .patience
            .as_ref()
            .map(|patience| patience.draw(&mut station.patience));
        let place =
            station
                .queue
                .place_for(class.priority.unwrap_or(0), serial, work, rules.discipline);
        let visit = Visit {
            job,
            place,
            arrived: now,
            began: None,
            ended: None,
            work,
            timer: None,
        };
        station
            .measures
            .note(job.class, |jobs| jobs.arrived.add(cx));
        if is_full {
            let Some(victim) = self.victim_for(place.priority) else {
                return self.lose(&visit);
            };
            let victim = self.interrupt(victim)?;
            self.lose(&victim)?;
        }
        self.wait(visit);
        self.fill_servers()?;
        if let Some(patience) = patience.filter(|patience| patience.is_finite())
            && let Some(visit) = self.station.queue.visits.get_mut(&place)
        {
            let Place {
                priority,
                order,
                serial,
            } = place;
            visit.timer = Some(
                Action::Renege {
                    priority,
                    order,
                    serial,
                }
                .send(self.cx.id(), patience, self.cx)?,
            );
        }
        Ok(())
    }

    fn lose(&mut self, visit: &Visit) -> Result<()> {
        self.station
            .measures
            .note(visit.job.class, |jobs| jobs.lost.add(self.cx));
        visit.record(Outcome::Lost, None, self.layout, self.cx)
    }

    fn wait(&mut self, visit: Visit) {
        self.station
            .measures
            .note(visit.job.class, |jobs| add(&mut jobs.queue, 1.0, self.cx));
        self.station.queue.visits.insert(visit.place, visit);
    }

    fn renege(&mut self, place: Place) -> Result<()> {
        let Self {
            station,
            rules,
            layout,
            cx,
        } = self;
        let visit = station.queue.visits.remove(&place).ok_or_else(no_job)?;
        station.measures.note(visit.job.class, |jobs| {
            add(&mut jobs.queue, -1.0, cx);
            jobs.reneged.add(cx);
            if rules.class(visit.job.class).target.is_some() {
                jobs.late.add(cx);
            }
        });
        visit.record(Outcome::Reneged, None, layout, cx)
    }

    fn fill_servers(&mut self) -> Result<()> {
        while let Some(first) = self.station.queue.first() {
            if self.station.taken() >= self.station.servers as usize {
                let Some(victim) = self.victim_for(first.priority) else {
                    break;
                };
                let victim = self.interrupt(victim)?;
                self.wait(victim);
            }
            self.begin_service()?;
        }
        Ok(())
    }

    /// The service that a job of this priority may interrupt: the least urgent, and of those the latest.
    fn victim_for(&self, priority: i16) -> Option<ServiceKey> {
        let Self {
            station, rules, cx, ..
        } = self;
        let (key, service) = station
            .serving
            .iter()
            .next_back()
            .filter(|_| rules.preemption != Preemption::None)?;
        let servers = station.servers as usize;
        // Servers whose shift has ended take no new job.
        let has_server_on_shift = || {
            let as_urgent = station
                .serving
                .iter()
                .take_while(|(key, _)| key.priority <= priority);
            station.taken() <= servers || station.blocked.len() + as_urgent.count() < servers
        };
        (key.priority > priority && !service.is_ending(cx.now()) && has_server_on_shift())
            .then_some(*key)
    }

    fn interrupt(&mut self, key: ServiceKey) -> Result<Visit> {
        let Self {
            station, rules, cx, ..
        } = self;
        let Service { mut visit, ends } = station.serving.remove(&key).ok_or_else(no_job)?;
        visit.stop_timer(cx)?;
        if rules.preemption == Preemption::Resume {
            visit.work = ends - cx.now();
        }
        station.measures.note(visit.job.class, |jobs| {
            add(&mut jobs.busy, -1.0, cx);
            jobs.preempted.add(cx);
        });
        Ok(visit)
    }

    fn begin_service(&mut self) -> Result<()> {
        let Self {
            station, rules, cx, ..
        } = self;
        let (mut visit, now) = (station.queue.pop().ok_or_else(no_job)?, cx.now());
        visit.stop_timer(cx)?;
        station.measures.note(visit.job.class, |jobs| {
            add(&mut jobs.queue, -1.0, cx);
            add(&mut jobs.busy, 1.0, cx);
            if visit.began.is_none() {
                jobs.wait.add(now - visit.arrived, cx);
                match rules.class(visit.job.class).target {
                    Some(target) if now <= visit.arrived + target => jobs.timely.add(cx),
                    Some(_) => jobs.late.add(cx),
                    None => {}
                }
            }
        });
        let (priority, serial) = (visit.place.priority, station.next_serial());
        visit.began.get_or_insert(now);
        visit.timer = Some(Action::Served { priority, serial }.send(cx.id(), visit.work, cx)?);
        station.serving.insert(
            ServiceKey { priority, serial },
            Service {
                visit,
                ends: now + visit.work,
            },
        );
        Ok(())
    }

    fn end_service(&mut self, key: ServiceKey) -> Result<()> {
        let Self {
            station,
            rules,
            layout,
            cx,
        } = self;
        let Service { mut visit, .. } = station.serving.remove(&key).ok_or_else(no_job)?;
        let (job, now) = (visit.job, cx.now());
        (visit.ended, visit.timer) = (Some(now), None);
        station.measures.note(job.class, |jobs| {
            add(&mut jobs.busy, -1.0, cx);
            jobs.served.add(cx);
        });
        let mut left = cx.rng().uniform();
        let route = rules.class(job.class).routes.iter().find(|route| {
            left -= route.share;
            left < 0.0
        });
        let delay = route
            .and_then(|route| route.delay.as_ref())
            .map_or(0.0, |delay| delay.draw(cx.rng()));
        let (to, becomes) = (
            route.map(|route| route.to),
            route.and_then(|route| route.becomes).unwrap_or(job.class),
        );
        let exit = match to {
            Some(Destination::Station(to))
                if to != cx.id() && layout.stations[to as usize].blocks() =>
            {
                let serial = station.next_serial();
                station
                    .measures
                    .note(job.class, |jobs| add(&mut jobs.blocked, 1.0, cx));
                station.blocked.insert(
                    serial,
                    Blocked {
                        visit,
                        to,
                        delay,
                        becomes,
                    },
                );
                return Action::Ask {
                    from: cx.id(),
                    serial,
                }
                .send(to, 0.0, cx)
                .map(drop);
            }
            Some(Destination::Station(id)) => {
                // A job that comes back to a station that blocks keeps its place.
                let keeps_place = id == cx.id() && rules.blocks();
                station.reserved += u32::from(keeps_place);
                let claim = if keeps_place {
                    Claim::Reserved
                } else {
                    Claim::None
                };
                Job {
                    class: becomes,
                    ..job
                }
                .arrival(claim)
                .send(id, delay, cx)?;
                return self.leave(&visit, to);
            }
            Some(Destination::Exit(exit)) => Some(exit),
            None => None,
        };
        let sojourn = station.measures.sojourns.entry(Departure {
            exit,
            class: becomes,
        });
        sojourn.or_default().add(now + delay - job.entered, cx);
        self.leave(&visit, to)
    }

    fn unblock(&mut self, serial: u64) -> Result<()> {
        let Self { station, cx, .. } = self;
        let Blocked {
            visit,
            to,
            delay,
            becomes,
        } = station.blocked.remove(&serial).ok_or_else(no_job)?;
        station
            .measures
            .note(visit.job.class, |jobs| add(&mut jobs.blocked, -1.0, cx));
        Job {
            class: becomes,
            ..visit.job
        }
        .arrival(Claim::Reserved)
        .send(to, delay, cx)?;
        self.leave(&visit, Some(Destination::Station(to)))
    }

    fn leave(&mut self, visit: &Visit, to: Option<Destination>) -> Result<()> {
        let stay = self.cx.now() - visit.arrived;
        self.station
            .measures
            .note(visit.job.class, |jobs| jobs.stay.add(stay, self.cx));
        visit.record(Outcome::Served, to, self.layout, self.cx)
    }
}
