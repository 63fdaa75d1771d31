//! A worker's part in each round: reports go up the tree, and a verdict comes down.

use std::time::Duration;

use super::{Tally, Tree};
use crate::api::model::Model;
use crate::failure::RunError;
use crate::link::{Control, Link};
use crate::mode::Mode;
use crate::order::{Key, Time};
use crate::outcome::Stats;
use crate::placement::{Layout, WorkerId};
use crate::protocol::{Cut, Order, Report, Verdict};

pub struct Rounds<M: Model> {
    tree: Tree,
    /// Everything before this is committed.
    gvt: Key,
    /// The children's reports in this round, merged, and their number.
    gathered: Option<Box<Report<M::State>>>,
    children_heard: usize,
    has_reported: bool,
    reported_at: Duration,
    /// Has come down the tree, and is not yet obeyed.
    verdict: Option<Verdict>,
    /// In the sequential mode the root leaves the others out of most rounds, so that they can sleep.
    is_sequential: bool,
    is_alone: bool,
    /// What the others last reported.
    others: Totals,
}

#[derive(Clone, Copy, Default)]
struct Totals {
    stats: Stats,
    digest: u64,
    latest: Time,
}

impl<M: Model> Rounds<M> {
    pub fn new(worker: WorkerId, layout: Layout) -> Self {
        Self {
            tree: Tree::around(worker, layout),
            gvt: Key::at(Time::ZERO),
            gathered: None,
            children_heard: 0,
            has_reported: true,
            reported_at: Duration::ZERO,
            verdict: None,
            is_sequential: false,
            is_alone: false,
            others: Totals::default(),
        }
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
    pub fn has_heard_children(&self) -> bool {
        self.children_heard > 0
    }

    pub fn hear_child(&mut self, report: Box<Report<M::State>>) {
        self.children_heard += 1;
        match &mut self.gathered {
            Some(gathered) => gathered.merge(*report),
            None => self.gathered = Some(report),
        }
    }

    /// Passes a verdict on to the children, and keeps it for this worker.
    pub fn announce(&mut self, verdict: Verdict, link: &mut dyn Link<M>) -> Result<(), RunError> {
        if let Order::Switch(switch) = verdict.order {
            self.is_sequential = switch.mode == Mode::Sequential;
        }
        self.is_alone = self.is_sequential && !verdict.order.concerns_all();
        for &child in self.children() {
            link.signal(child, Control::Verdict(verdict.clone()))?;
        }
        // Any other order may keep this worker busy, and the children need not wait for that.
        if !matches!(verdict.order, Order::Run { .. }) {
            link.flush()?;
        }
        self.verdict = Some(verdict);
        Ok(())
    }

    fn children(&self) -> &[WorkerId] {
        if self.is_alone {
            &[]
        } else {
            &self.tree.children
        }
    }

    /// The order that waits to be obeyed.
    pub fn order(&self) -> Option<&Order> {
        self.verdict.as_ref().map(|verdict| &verdict.order)
    }

    /// Takes the verdict, which opens the next round.
    pub fn take_verdict(&mut self, tally: &mut Tally) -> Option<Verdict> {
        let verdict = self.verdict.take()?;
        if let Some(gvt) = verdict.gvt {
            self.gvt = gvt;
            if !self.is_alone {
                tally.change_colour();
            }
        }
        self.has_reported = false;
        Some(verdict)
    }

    /// Whether the round waits for this worker. It reports after its children, to be up to date.
    pub fn is_report_awaited(&self) -> bool {
        !self.has_reported && self.children_heard == self.children().len()
    }

    /// Sends this subtree's report up. The root gets the whole round's back instead.
    pub fn report(
        &mut self,
        mut report: Report<M::State>,
        link: &mut dyn Link<M>,
        now: Duration,
    ) -> Result<Option<Report<M::State>>, RunError> {
        (self.has_reported, self.children_heard, self.reported_at) = (true, 0, now);
        if let Some(gathered) = self.gathered.take() {
            self.others = Totals {
                stats: gathered.stats,
                digest: gathered.digest,
                latest: gathered.latest,
            };
            report.merge(*gathered);
        } else if self.is_alone {
            report.cut = Cut::at(report.cut.earliest);
            report.stats += self.others.stats;
            report.digest = report.digest.wrapping_add(self.others.digest);
            report.latest = report.latest.max(self.others.latest);
        }
        let Some(parent) = self.tree.parent else {
            return Ok(Some(report));
        };
        link.signal(parent, Control::Report(Box::new(report)))?;
        Ok(None)
    }
}
