//! A worker's part in each round: reports go up the tree, and a broadcast comes down.

use std::time::Duration;

use super::{ColourCounts, Tree};
use crate::codec::Values;
use crate::control::coordinator::Coordinator;
use crate::control::protocol::{Broadcast, Command, Report, Totals};
use crate::error::RunError;
use crate::event::order::Key;
use crate::outcome::AnyOutcome;

use crate::placement::{Layout, WorkerId};
use crate::transport::{Control, Transport};

/// A worker's place in the tree of reports and broadcasts.
pub struct GvtRounds {
    tree: Tree,
    /// The root of the tree has it.
    coordinator: Option<Coordinator>,
    /// Everything before this is committed.
    gvt: Key,
    /// The children's reports in this round, merged, and their number.
    gathered: Option<Box<Report>>,
    child_reports: usize,
    has_reported: bool,
    reported_at: Duration,
    /// Has come down the tree, and is not yet carried out.
    broadcast: Option<Broadcast>,
    /// Whether the mode has all of a node's objects on its first worker. That one then leaves the
    /// others out of most rounds.
    is_gathered: bool,
    is_alone: bool,
    /// What those others last reported.
    others: Totals,
}

impl GvtRounds {
    /// The root opens the first round.
    pub fn new(
        worker: WorkerId,
        layout: Layout,
        mut coordinator: Option<Coordinator>,
        transport: &mut dyn Transport,
    ) -> Result<Self, RunError> {
        let first = coordinator
            .as_mut()
            .map(|root| root.first_broadcast(transport.now()));
        let mut rounds = Self {
            coordinator,
            tree: Tree::around(worker, layout),
            gvt: Key::FIRST,
            gathered: None,
            child_reports: 0,
            has_reported: true,
            reported_at: Duration::ZERO,
            broadcast: None,
            is_gathered: false,
            is_alone: false,
            others: Totals::default(),
        };
        if let Some(first) = first {
            rounds.broadcast_down(first?, transport)?;
        }
        Ok(rounds)
    }

    #[inline]
    pub fn gvt(&self) -> Key {
        self.gvt
    }

    /// Only for a time when nothing is in flight.
    pub fn set_gvt(&mut self, gvt: Key) {
        self.gvt = gvt;
    }

    pub fn reported_at(&self) -> Duration {
        self.reported_at
    }

    /// Whether its children have reported in this round, so that it need not pace the rounds itself.
    pub fn has_child_reports(&self) -> bool {
        self.child_reports > 0
    }

    pub fn receive_report(&mut self, report: Box<Report>) {
        self.child_reports += 1;
        if !self.tree.children[..self.tree.far_children].contains(&report.worker) {
            self.others += report.totals;
        }
        match &mut self.gathered {
            Some(gathered) => gathered.merge(*report),
            None => self.gathered = Some(report),
        }
    }

    /// Passes a broadcast on to the children, and keeps it for this worker.
    pub fn broadcast_down(
        &mut self,
        broadcast: Broadcast,
        transport: &mut dyn Transport,
    ) -> Result<(), RunError> {
        if let Command::Switch(switch) = broadcast.command {
            self.is_gathered = switch.mode.gathers_objects();
        }
        self.is_alone = self.is_gathered && !broadcast.command.concerns_all();
        if !self.is_alone {
            self.others = Totals::default();
        }
        for &child in self.children() {
            transport.send_control(child, Control::Broadcast(broadcast.clone()))?;
        }
        // Any other command may keep this worker busy, and the children need not wait for that.
        if !matches!(broadcast.command, Command::Run { .. }) {
            transport.flush()?;
        }
        self.broadcast = Some(broadcast);
        Ok(())
    }

    fn children(&self) -> &[WorkerId] {
        if self.is_alone {
            &self.tree.children[..self.tree.far_children]
        } else {
            &self.tree.children
        }
    }

    /// The command that waits to be carried out.
    pub fn command(&self) -> Option<&Command> {
        self.broadcast.as_ref().map(|broadcast| &broadcast.command)
    }

    /// Takes the broadcast, which opens the next round.
    pub fn take_broadcast(&mut self, counts: &mut ColourCounts) -> Option<Broadcast> {
        let broadcast = self.broadcast.take()?;
        if let Some(gvt) = broadcast.gvt {
            self.gvt = gvt;
            counts.change_colour();
        }
        self.has_reported = false;
        Some(broadcast)
    }

    /// Whether the round waits for this worker. It reports after its children, to be up to date.
    pub fn is_report_awaited(&self) -> bool {
        !self.has_reported && self.child_reports == self.children().len()
    }

    /// Sends this subtree's report up. The root has the round decided instead, and gives back any
    /// states that a sample has seen.
    pub fn report(
        &mut self,
        mut report: Report,
        transport: &mut dyn Transport,
        now: Duration,
    ) -> Result<Option<Box<dyn Values>>, RunError> {
        (self.has_reported, self.child_reports, self.reported_at) = (true, 0, now);
        if let Some(gathered) = self.gathered.take() {
            report.merge(*gathered);
        }
        if self.is_alone {
            report.totals += self.others;
        }
        if let Some(parent) = self.tree.parent {
            transport.send_control(parent, Control::Report(Box::new(report)))?;
            return Ok(None);
        }
        let coordinator = self.coordinator.as_mut().expect("the root coordinates");
        let (broadcast, sampled) = (coordinator.decide(report, now)?, coordinator.take_sampled());
        self.broadcast_down(broadcast, transport)?;
        Ok(sampled)
    }

    /// The root's, once the command was `Exit`.
    pub fn take_outcome(&mut self) -> Option<AnyOutcome> {
        self.coordinator.as_mut()?.take_outcome()
    }
}
