//! A worker's traffic with the others: batches of messages, and its part in each round.

use super::gvt::{Tally, Tree};
use crate::api::model::Model;
use crate::engine::shard::Parcel;
use crate::failure::RunError;
use crate::link::{Control, Inbox, Link};
use crate::message::{Mark, Message};
use crate::placement::{Layout, WorkerId};
use crate::protocol::{Cut, Order, Report, Verdict};

/// Unused batches at each end of the table. Every send writes a batch's length, and the allocator puts
/// the table beside what other workers read. Padding each batch would take too much with many workers.
const MARGIN: usize = 128_usize.div_ceil(size_of::<Vec<()>>());

pub struct Post<M: Model> {
    pub link: Box<dyn Link<M>>,
    pub inbox: Inbox<M>,
    /// Objects that have come to stay.
    pub parcels: Vec<Parcel<M>>,
    /// Messages for each worker that have not left yet, between the margins.
    batches: Vec<Vec<Message<M::Event>>>,
    addressed: Vec<WorkerId>,
    aggregates: bool,
    tally: Tally,
    tree: Tree,
    /// The children's reports in this round, merged, and their number.
    gathered: Option<Box<Report<M::State>>>,
    children_heard: usize,
    has_reported: bool,
    /// Has come down the tree, and is not yet obeyed.
    verdict: Option<Verdict>,
}

impl<M: Model> Post<M> {
    pub fn new(link: Box<dyn Link<M>>, worker: WorkerId, layout: Layout, aggregates: bool) -> Self {
        Self {
            link,
            inbox: Inbox::new(),
            parcels: Vec::new(),
            batches: (0..layout.workers() as usize + 2 * MARGIN)
                .map(|_| Vec::new())
                .collect(),
            addressed: Vec::new(),
            aggregates,
            tally: Tally::new(),
            tree: Tree::around(worker, layout),
            gathered: None,
            children_heard: 0,
            has_reported: true,
            verdict: None,
        }
    }

    #[inline]
    pub fn send(&mut self, to: WorkerId, message: Message<M::Event>) {
        let batch = &mut self.batches[MARGIN + to as usize];
        if batch.is_empty() {
            self.addressed.push(to);
        }
        batch.push(message);
    }

    /// Sends all that waits, batches and steps of the round alike, in as few packets as may be.
    pub fn flush(&mut self) -> Result<(), RunError> {
        self.post_batches()?;
        self.link.flush()
    }

    fn post_batches(&mut self) -> Result<(), RunError> {
        for to in self.addressed.drain(..) {
            let batch = &mut self.batches[MARGIN + to as usize];
            let colour = self.tally.send(batch.iter().map(Message::mark));
            if self.aggregates {
                self.link.post(to, colour, batch)?;
            }
            for message in batch.drain(..) {
                self.link.post(to, colour, &mut vec![message])?;
                self.link.flush()?;
            }
        }
        Ok(())
    }

    /// Takes in what has arrived.
    pub fn collect(&mut self) -> Result<(), RunError> {
        self.link.collect(&mut self.inbox)?;
        while let Some(control) = self.inbox.controls.pop_front() {
            match (control, &mut self.gathered) {
                (Control::Verdict(verdict), _) => self.announce(verdict)?,
                (Control::Parcel(parcel), _) => self.parcels.push(*parcel),
                (Control::Report(report), gathered) => {
                    self.children_heard += 1;
                    match gathered {
                        Some(gathered) => gathered.merge(*report),
                        None => *gathered = Some(report),
                    }
                }
            }
        }
        Ok(())
    }

    /// Passes a verdict on to the children, and keeps it for this worker.
    pub fn announce(&mut self, verdict: Verdict) -> Result<(), RunError> {
        for &child in &self.tree.children {
            self.link.signal(child, Control::Verdict(verdict.clone()))?;
        }
        // Any other order may keep this worker busy, and the children need not wait for that.
        if !matches!(verdict.order, Order::Run { .. }) {
            self.link.flush()?;
        }
        self.verdict = Some(verdict);
        Ok(())
    }

    pub fn verdict(&self) -> Option<&Verdict> {
        self.verdict.as_ref()
    }

    /// Takes the verdict, which opens the next round.
    pub fn take_verdict(&mut self) -> Option<Verdict> {
        let verdict = self.verdict.take()?;
        if verdict.gvt.is_some() {
            self.tally.change_colour();
        }
        self.has_reported = false;
        Some(verdict)
    }

    /// Whether the round waits for this worker. It reports after its children, to be up to date.
    pub fn is_report_awaited(&self) -> bool {
        !self.has_reported && self.children_heard == self.tree.children.len()
    }

    /// This worker's cut. `earliest` covers all of its events but those in the inbox.
    pub fn cut(&mut self, earliest: Mark) -> Result<Cut, RunError> {
        self.post_batches()?;
        let earliest = self
            .inbox
            .messages
            .iter()
            .map(Message::mark)
            .fold(earliest, Mark::min);
        Ok(self.tally.cut(earliest, self.inbox.received))
    }

    /// The workers have settled, so every message has arrived.
    pub fn all_arrived(&mut self) {
        self.tally.forget_sent();
    }

    /// Sends this subtree's report up. The root gets the whole round's back instead.
    pub fn report(
        &mut self,
        mut report: Report<M::State>,
    ) -> Result<Option<Report<M::State>>, RunError> {
        (self.has_reported, self.children_heard) = (true, 0);
        if let Some(gathered) = self.gathered.take() {
            report.merge(*gathered);
        }
        let Some(parent) = self.tree.parent else {
            return Ok(Some(report));
        };
        self.link
            .signal(parent, Control::Report(Box::new(report)))?;
        Ok(None)
    }
}
