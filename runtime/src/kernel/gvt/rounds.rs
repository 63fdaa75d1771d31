//! A worker's part in each round: reports go up the tree, and a broadcast comes down.

use std::time::Duration;

use super::ColourCounts;
use super::tree::Tree;
use crate::codec::Values;
use crate::control::config::NodeConfig;
use crate::control::coordinator::Coordinator;
use crate::control::node_writer::NodeWriter;
use crate::control::protocol::{Broadcast, Command, EndRequest, Report, Totals};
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
    /// The first worker of each other node has it, if the output is by node.
    writer: Option<NodeWriter>,
    /// Everything before this is committed.
    gvt: Key,
    /// The children's reports in this round, merged, and their number.
    gathered: Option<Box<Report>>,
    child_reports: usize,
    /// How many will come.
    awaited: usize,
    has_reported: bool,
    reported_at: Duration,
    /// Has come down the tree, and is not yet carried out.
    broadcast: Option<Broadcast>,
    worker: WorkerId,
    layout: Layout,
    /// The first workers of the first nodes. The others have no objects, and rest during most rounds.
    active: Layout,
    /// Whether this round is one of the few.
    is_for_all: bool,
    /// The last request that it has sent to the root.
    passed_on: Option<EndRequest>,
    /// What the resting children last reported.
    others: Totals,
}

impl GvtRounds {
    /// The root opens the first round.
    pub fn new(
        worker: WorkerId,
        node: &NodeConfig,
        mut coordinator: Option<Coordinator>,
        transport: &mut dyn Transport,
    ) -> Result<Self, RunError> {
        let first = coordinator
            .as_mut()
            .map(|root| root.first_broadcast(transport.now()));
        let is_writer = coordinator.is_none() && node.layout.port_of(worker) == 0;
        let sinks = node.own_sinks.clone().filter(|_| is_writer);
        let mut rounds = Self {
            coordinator,
            writer: sinks.map(|sinks| NodeWriter::new(sinks, node)),
            tree: Tree::around(worker, node.layout, &node.sites),
            worker,
            layout: node.layout,
            active: node.layout,
            gvt: Key::FIRST,
            gathered: None,
            child_reports: 0,
            awaited: 0,
            has_reported: true,
            reported_at: Duration::ZERO,
            broadcast: None,
            is_for_all: true,
            passed_on: None,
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
        if self.rests(report.worker) {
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
        mut broadcast: Broadcast,
        transport: &mut dyn Transport,
    ) -> Result<(), RunError> {
        if let Command::Switch(switch) = broadcast.command {
            self.active = switch.active;
        }
        self.is_for_all = broadcast.command.concerns_all();
        if self.is_for_all {
            self.others = Totals::default();
        }
        self.awaited = self.children().count();
        let (layout, node) = (self.layout, self.layout.node_of(self.worker));
        let is_local = |child: &WorkerId| layout.node_of(*child) == node;
        for child in self.children().filter(|child| !is_local(child)) {
            transport.send_control(child, Control::Broadcast(broadcast.clone()))?;
        }
        // What it changes is for this node alone.
        if let Some(writer) = &mut self.writer {
            writer.follow(&mut broadcast.command)?;
        }
        for child in self.children().filter(is_local) {
            transport.send_control(child, Control::Broadcast(broadcast.clone()))?;
        }
        // Any other command may keep this worker busy, and the children need not wait for that.
        if !matches!(broadcast.command, Command::Run { .. }) {
            transport.flush()?;
        }
        self.broadcast = Some(broadcast);
        Ok(())
    }

    fn rests(&self, worker: WorkerId) -> bool {
        self.layout.node_of(worker) >= self.active.nodes
            || self.layout.port_of(worker) >= self.active.workers_per_node
    }

    pub fn active(&self) -> Layout {
        self.active
    }

    pub fn is_resting(&self) -> bool {
        self.rests(self.worker)
    }

    /// Whether no round leaves this node, but for the few that concern all.
    pub fn is_lone_node(&self) -> bool {
        self.active.nodes == 1
    }

    /// Those that take part in this round.
    fn children(&self) -> impl Iterator<Item = WorkerId> {
        let children = self.tree.children.iter().copied();
        children.filter(|child| self.is_for_all || !self.rests(*child))
    }

    /// A node that rests sends no reports, so it tells the root at once that it has been asked to end.
    pub fn pass_end_on(
        &mut self,
        request: EndRequest,
        transport: &mut dyn Transport,
    ) -> Result<(), RunError> {
        let is_first = self.layout.port_of(self.worker) == 0;
        if is_first && self.passed_on.replace(request) != Some(request) {
            transport.send_control(0, Control::End(request))?;
        }
        Ok(())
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
        !self.has_reported && self.child_reports == self.awaited
    }

    /// Sends this subtree's report up. The root has the round decided instead, and gives any
    /// states that a sample has seen to `take_back`, before another worker could need them.
    pub fn report(
        &mut self,
        mut report: Report,
        take_back: &mut dyn FnMut(Box<dyn Values>),
        transport: &mut dyn Transport,
        now: Duration,
    ) -> Result<(), RunError> {
        (self.has_reported, self.child_reports, self.reported_at) = (true, 0, now);
        if let Some(gathered) = self.gathered.take() {
            report.merge(*gathered);
        }
        if !self.is_for_all {
            report.totals += self.others;
        }
        if let Some(writer) = &mut self.writer {
            writer.write_round(&mut report.records)?;
            writer.add_bookmark(&mut report.bookmarks)?;
        }
        if let Some(parent) = self.tree.parent {
            return transport.send_control(parent, Control::Report(Box::new(report)));
        }
        let coordinator = self.coordinator.as_mut().expect("the root coordinates");
        let broadcast = coordinator.decide(report, now)?;
        if let Some(states) = coordinator.take_sampled() {
            take_back(states);
        }
        self.broadcast_down(broadcast, transport)
    }

    /// The root's, once the command was `Exit`.
    pub fn take_outcome(&mut self) -> Option<AnyOutcome> {
        self.coordinator.as_mut()?.take_outcome()
    }
}
