//! Carries out the policy's changes, and finds where workers that keep no log can pause or recover.

use std::collections::VecDeque;
use std::time::Duration;

use super::round_times::RoundTimes;
use crate::control::policy::spacing::Spacing;
use crate::control::policy::{Change, ChangeCost, Policy, Status};
use crate::control::protocol::{Command, Load, LoadRequest, Switch, UnloggedReport, WindowPlan};
use crate::event::order::{Key, Time};
use crate::outcome::mode::{Diagnosis, Mode, Reason};
use crate::placement::{Layout, Map};

pub struct Modes {
    /// The sequential engine has none. Its pauses need nothing undone, so it counts as logged.
    policy: Option<Box<dyn Policy>>,
    mode: Mode,
    layout: Layout,
    /// Since the run began, or last took in more nodes. So many take part.
    pub round_times: RoundTimes,
    nodes: u32,
    map: Map,
    plan: WindowPlan,
    margin: Option<u8>,
    threads: u32,
    spacing: Spacing,
    /// So many have objects.
    active: u32,
    /// Whether the run has begun with `init`, which is then its first recovery point.
    began_with_init: bool,
    /// What the next pause is to bring in.
    planned: Option<Change>,
    /// The change that is being made.
    changing: Option<Changing>,
    stopping: Stopping,
    /// GVT's time at the last round that found it.
    gvt: f64,
    /// The place of the recovery point.
    recovery_point: Key,
    replay: Option<Replay>,
    /// No change is made until GVT is here, past what caused the last recovery.
    logged_until: Key,
    /// Loads that came while the policy was not listening.
    loads: Vec<Load>,
    /// The events that had committed at the last round, and how many of them in the shared mode.
    committed: u64,
    shared: u64,
}

/// The clock, the committed events and GVT.
#[derive(Clone, Copy)]
pub struct RunPoint {
    pub now: Duration,
    pub committed: u64,
    pub gvt: Key,
}

struct Changing {
    commands: VecDeque<Command>,
    cost: ChangeCost,
    /// The command that is being carried out, if it is one whose time counts apart, and when it was given.
    step: Option<(Step, Duration)>,
    /// If the policy did not ask for it: why it is made, and since when time has been lost.
    fallback: Option<(Reason, Duration)>,
    /// The mode before it.
    from: Mode,
}

#[derive(Clone, Copy)]
enum Step {
    Move,
    Copy,
}

/// A change waits for GVT to come this many of its last steps further, or else for as many rounds.
const STEPS_AHEAD: u32 = 3;

/// Workers with no log cannot go back to GVT, so they pause where the one that is furthest is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stopping {
    No,
    /// They have been told to begin no event.
    Holding,
    At(Key),
    /// Workers with a log could, but they are about here, and need not undo that for a change.
    Near {
        cut: Key,
        rounds_left: u32,
    },
}

/// The way from the recovery point to where the run had got.
#[derive(Clone, Copy)]
struct Replay {
    /// Everything before this was committed, and its output written.
    to: Key,
    since: Duration,
    /// It has failed too, so the next try has the log on.
    needs_log: bool,
}

impl Modes {
    pub fn new(policy: Option<Box<dyn Policy>>, map: Map, layout: Layout) -> Self {
        Self {
            policy,
            layout,
            round_times: RoundTimes::since(Duration::ZERO),
            nodes: layout.nodes,
            mode: Mode::Optimistic,
            active: layout.workers(),
            spacing: Spacing::default(),
            map,
            plan: WindowPlan::default(),
            margin: None,
            threads: 0,
            began_with_init: false,
            planned: None,
            changing: None,
            stopping: Stopping::No,
            gvt: 0.0,
            recovery_point: Key::FIRST,
            replay: None,
            logged_until: Key::FIRST,
            loads: Vec::new(),
            committed: 0,
            shared: 0,
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Whether the workers can go back to GVT.
    pub fn logs_all(&self) -> bool {
        self.mode.is_logged() && self.margin.is_none()
    }

    /// Whether events run out of order with no log, so that a straggler needs a recovery.
    pub fn risks_recovery(&self) -> bool {
        self.mode == Mode::Conservative || self.margin.is_some()
    }

    pub fn spacing(&self) -> f64 {
        self.spacing.each(self.active)
    }

    pub fn threads(&self) -> u32 {
        self.threads
    }

    /// To leave a stuck event in the sequential mode is not worth a replay of the whole run.
    pub fn can_recover(&self, report: UnloggedReport) -> bool {
        !report.lacks_recovery_point || self.began_with_init && self.risks_recovery()
    }

    /// Whether nothing is in flight or to be undone once GVT is at the horizon.
    pub fn is_still_at_gvt(&self) -> bool {
        self.mode == Mode::Conservative && self.nodes == 1
    }

    /// How many of the events that have `committed` by this round ran in the shared mode.
    pub fn count_shared(&mut self, committed: u64) -> u64 {
        let earlier = std::mem::replace(&mut self.committed, committed);
        self.shared = self.shared.min(committed);
        if self.mode == Mode::Shared {
            self.shared += committed - earlier;
        }
        self.shared
    }

    pub fn diagnosis(&self) -> Diagnosis {
        self.policy
            .as_ref()
            .map(|policy| policy.diagnosis())
            .unwrap_or_default()
    }

    fn ask<T>(
        &mut self,
        progress: RunPoint,
        question: impl FnOnce(&mut dyn Policy, &Status) -> T,
    ) -> Option<T> {
        let status = Status {
            now: progress.now,
            committed: progress.committed,
            time: progress.gvt.time.get(),
            mode: self.mode,
            map: &self.map,
            plan: self.plan,
            margin: self.margin,
            began_with_init: self.began_with_init,
            shortest_round: self.round_times.shortest(),
        };
        Some(question(self.policy.as_deref_mut()?, &status))
    }

    /// The objects have been made.
    pub fn start(&mut self, progress: RunPoint, began_with_init: bool) {
        self.began_with_init = began_with_init;
        let cost = self.round_times.work();
        self.planned = self
            .ask(progress, |policy, status| policy.start(status, cost))
            .flatten();
    }

    /// Lets the policy judge a round. It may ask for the loads in the next.
    pub fn review(&mut self, progress: RunPoint, mut loads: Vec<Load>) -> Option<LoadRequest> {
        self.loads.append(&mut loads);
        self.spacing
            .observe(progress.gvt.time.get(), progress.committed);
        if !self.is_open_to_changes(progress.gvt) {
            return None;
        }
        let loads = std::mem::take(&mut self.loads);
        self.planned = self
            .ask(progress, |policy, status| policy.review(status, loads))
            .flatten();
        let needs_no_pause = |change: &mut Change| {
            [self.mode, change.mode] == [Mode::Conservative; 2]
                && (change.plan, change.copies) == (self.plan, false)
                && change.map == self.map
        };
        if let Some(change) = self.planned.take_if(needs_no_pause) {
            self.threads = change.threads;
            self.ask(progress, |policy, status| {
                policy.changed(status, ChangeCost::default());
            });
        }
        self.load_request(progress)
    }

    pub fn load_request(&mut self, progress: RunPoint) -> Option<LoadRequest> {
        let ask = self.ask(progress, |policy, status| policy.wants_loads(status))?;
        ask.filter(|_| self.is_open_to_changes(progress.gvt))
    }

    fn is_open_to_changes(&self, gvt: Key) -> bool {
        self.planned.is_none()
            && self.replay.is_none()
            && self.stopping == Stopping::No
            && (self.logged_until..Key::NEVER).contains(&gvt)
    }

    /// Whether a change waits for workers with no log to be stopped.
    pub fn needs_stop(&self) -> bool {
        self.planned.is_some() && !self.logs_all()
    }

    pub fn is_holding(&self) -> bool {
        self.stopping == Stopping::Holding
    }

    /// Starts to bring workers with no log to a common place.
    pub fn stop_soon(&mut self) {
        if self.stopping == Stopping::No {
            self.stopping = Stopping::Holding;
        }
    }

    /// Takes in a round that has found GVT.
    pub fn observe(&mut self, gvt: Key, report: UnloggedReport) {
        let time = gvt.time.get();
        let step = (time - std::mem::replace(&mut self.gvt, time)).max(0.0);
        self.stopping = match self.stopping {
            Stopping::Holding => {
                Stopping::At(report.frontier.map_or(gvt, |frontier| frontier.max(gvt)))
            }
            // During an event, the frontier that is reported may be too early.
            Stopping::At(cut) => Stopping::At(report.frontier.map_or(cut, |at| at.max(cut))),
            Stopping::No if self.planned.is_some() && self.logs_all() => Stopping::Near {
                cut: gvt.max(Key::at(Time::new(time + f64::from(STEPS_AHEAD) * step))),
                rounds_left: STEPS_AHEAD,
            },
            Stopping::Near { cut, rounds_left } => Stopping::Near {
                cut: if rounds_left == 0 { cut.min(gvt) } else { cut },
                rounds_left: rounds_left.saturating_sub(1),
            },
            stopping => stopping,
        };
    }

    /// Whether the workers are on their way to a place that some have reached.
    pub fn is_catching_up(&self) -> bool {
        matches!(self.stopping, Stopping::At(_))
    }

    /// Where the present segment must end at the latest.
    pub fn horizon(&self) -> Key {
        match (self.replay, self.stopping) {
            (Some(replay), _) => replay.to,
            (None, Stopping::At(cut) | Stopping::Near { cut, .. }) => cut,
            _ => Key::NEVER,
        }
    }

    pub fn is_replaying(&self) -> bool {
        self.replay.is_some()
    }

    /// Plans a recovery of a run that is committed up to `cut`, and has got as far as `frontier`.
    /// Gives the place from which it will start again.
    pub fn recover(&mut self, cut: Key, frontier: Key, now: Duration) -> Key {
        let first = Replay {
            to: cut,
            since: now,
            needs_log: false,
        };
        self.replay = Some(self.replay.map_or(first, |replay| Replay {
            needs_log: true,
            ..replay
        }));
        self.logged_until = self.logged_until.max(frontier);
        self.planned = None;
        self.recovery_point
    }

    /// At a pause: the next command of a change, or `None` if the run can go on.
    pub fn next_command(&mut self, progress: RunPoint, report: UnloggedReport) -> Option<Command> {
        let RunPoint { now, gvt: cut, .. } = progress;
        self.stopping = Stopping::No;
        loop {
            if let Some(changing) = &mut self.changing {
                if let Some(command) = changing.next(now) {
                    return Some(command);
                }
                let Changing {
                    cost,
                    fallback,
                    from,
                    ..
                } = self.changing.take()?;
                self.loads.clear();
                self.ask(progress, |policy, status| match fallback {
                    Some((why, since)) => policy.fell_back(status, from, why, now - since),
                    None => policy.changed(status, cost),
                });
            }
            let replayed = self.replay.take_if(|replay| cut >= replay.to);
            let fallback = match replayed.or(self.replay.filter(|replay| replay.needs_log)) {
                _ if self.logs_all() => None,
                Some(replay) => Some((Reason::Recovery, replay.since)),
                None if self.planned.is_none()
                    && self.risks_recovery()
                    && !self.can_recover(report) =>
                {
                    Some((Reason::NoRoom, now))
                }
                None => None,
            };
            let change = match fallback {
                Some(_) => Change {
                    mode: Mode::Optimistic,
                    map: self.map.clone(),
                    plan: WindowPlan::default(),
                    margin: None,
                    threads: 0,
                    copies: false,
                },
                None => self.planned.take()?,
            };
            self.changing = Some(Changing {
                from: self.mode,
                commands: self.begin(change, progress),
                cost: ChangeCost::default(),
                step: None,
                fallback,
            });
        }
    }

    /// The commands that make a change.
    fn begin(
        &mut self,
        change: Change,
        RunPoint { now, gvt: cut, .. }: RunPoint,
    ) -> VecDeque<Command> {
        let Change {
            mode,
            map,
            plan,
            margin,
            threads,
            copies,
        } = change;
        let mut commands = VecDeque::new();
        if map != self.map && map.has_line_of(&self.map) {
            commands.push_back(Command::Shift(map.bounds.clone()));
        } else if map != self.map {
            commands.push_back(Command::Move(Box::new(map.clone())));
        }
        // A switch would wake the workers that rest.
        if (self.mode, mode) != (Mode::Sequential, Mode::Sequential) {
            let active = Layout {
                nodes: map
                    .active()
                    .last()
                    .map_or(0, |last| self.layout.node_of(last))
                    + 1,
                workers_per_node: if mode.gathers_objects() {
                    1
                } else {
                    self.layout.workers_per_node
                },
            };
            if std::mem::replace(&mut self.nodes, active.nodes) < active.nodes {
                self.round_times = RoundTimes::since(now);
            }
            commands.push_back(Command::Switch(Switch {
                active,
                mode,
                cut,
                plan,
                margin,
                threads,
            }));
        }
        if copies {
            commands.push_back(Command::Copy);
            self.recovery_point = cut;
        }
        (self.margin, self.active) = (margin, map.active().count().max(1) as u32);
        (self.mode, self.map, self.plan, self.threads) = (mode, map, plan, threads);
        commands
    }
}

impl Changing {
    fn next(&mut self, now: Duration) -> Option<Command> {
        match self.step.take() {
            Some((Step::Move, since)) => self.cost.moving = Some(now - since),
            Some((Step::Copy, since)) => self.cost.copying = Some(now - since),
            None => {}
        }
        let command = self.commands.pop_front()?;
        self.step = match command {
            Command::Move(_) | Command::Shift(_) => Some((Step::Move, now)),
            Command::Copy => Some((Step::Copy, now)),
            _ => None,
        };
        Some(command)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where the segment is to end after each of these rounds, if a change is planned at GVT 11.
    fn cuts<const N: usize>(later: [f64; N]) -> [f64; N] {
        let layout = Layout {
            nodes: 1,
            workers_per_node: 2,
        };
        let mut modes = Modes::new(None, Map::blocks(2, 2), layout);
        let observe = |modes: &mut Modes, time| {
            modes.observe(Key::at(Time::new(time)), UnloggedReport::default());
            modes.horizon().time.get()
        };
        assert_eq!(observe(&mut modes, 10.0), f64::INFINITY);
        modes.planned = Some(Change {
            mode: Mode::Conservative,
            map: Map::blocks(2, 2),
            plan: WindowPlan::default(),
            margin: None,
            threads: 2,
            copies: true,
        });
        assert_eq!(observe(&mut modes, 11.0), 14.0);
        later.map(|time| observe(&mut modes, time))
    }

    #[test]
    fn a_change_lets_logged_work_commit_but_does_not_wait_for_a_gvt_that_has_slowed() {
        assert_eq!(cuts([12.0, 13.0, 14.0]), [14.0; 3]);
        assert_eq!(
            cuts([11.0, 11.125, 11.125, 11.25]),
            [14.0, 14.0, 14.0, 11.25]
        );
    }
}
