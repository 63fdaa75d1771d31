//! The GVT exchange that ships, over the mailboxes that ship, under every interleaving.

use loom::sync::Arc;

use super::ColourCounts;
use crate::control::protocol::GvtReport;
use crate::event::message::EventId;
use crate::event::order::{Key, Time};
use crate::transport::Colour;
use crate::transport::mailbox::Mailbox;

enum Packet {
    Event(Colour, EventId),
    Report(GvtReport),
    Broadcast { is_gvt: bool },
}

/// A worker that only holds events: none is ever run, so GVT must never pass the earliest.
struct Peer {
    mailboxes: Arc<[Mailbox<Packet>; 3]>,
    id: usize,
    counts: ColourCounts,
    received: [u64; 2],
    earliest: EventId,
    controls: Vec<Packet>,
}

fn at(time: f64) -> EventId {
    EventId {
        key: Key::at(Time::new(time)),
        object: 0,
    }
}

impl Peer {
    /// Hands this worker's only event to another.
    fn pass_on(&mut self, to: usize) {
        let event = std::mem::replace(&mut self.earliest, EventId::NEVER);
        let colour = self.counts.send(1, event);
        self.mailboxes[to].post(Packet::Event(colour, event));
    }

    fn poll(&mut self) {
        let mut packets = Vec::new();
        self.mailboxes[self.id].take_into(&mut packets);
        for packet in packets {
            match packet {
                Packet::Event(colour, event_id) => {
                    self.received[colour.index()] += 1;
                    self.earliest = self.earliest.min(event_id);
                }
                control => self.controls.insert(0, control),
            }
        }
    }

    fn await_control(&mut self) -> Packet {
        loop {
            self.poll();
            match self.controls.pop() {
                Some(control) => return control,
                // Two workers that spin would, under `loom`, starve the third for ever.
                None => loom::thread::park(),
            }
        }
    }

    fn cut(&self) -> GvtReport {
        self.counts.report(self.earliest, self.received)
    }
}

/// Worker 1 reports, and only then passes its event to worker 2, which may already have reported in
/// the next round. `gvt_of` judges each round.
fn three_workers_find_gvt(gvt_of: fn(&GvtReport) -> Option<EventId>) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(2);
    model.check(move || {
        let mailboxes = Arc::new([(); 3].map(|()| Mailbox::new()));
        let peer = |id, earliest| Peer {
            mailboxes: mailboxes.clone(),
            id,
            counts: ColourCounts::new(),
            received: [0; 2],
            earliest,
            controls: Vec::new(),
        };
        let children = [peer(1, at(1.0)), peer(2, at(5.0))].map(|mut child| {
            let root = loom::thread::current();
            loom::thread::spawn(move || {
                child.mailboxes[0].post(Packet::Report(child.cut()));
                root.unpark();
                if child.id == 1 {
                    child.pass_on(2);
                }
                if let Packet::Broadcast { is_gvt: true } = child.await_control() {
                    child.counts.change_colour();
                }
                child.mailboxes[0].post(Packet::Report(child.cut()));
                root.unpark();
            })
        });
        let mut root = peer(0, at(9.0));
        for round in 0..2 {
            let reports = [root.await_control(), root.await_control()];
            let mut cut = root.cut();
            for report in reports {
                let Packet::Report(part) = report else {
                    unreachable!("only reports come up")
                };
                cut.merge(part);
            }
            let gvt = gvt_of(&cut);
            assert!(
                gvt.is_none_or(|gvt| gvt == at(1.0)),
                "GVT passed a live event"
            );
            if round == 0 {
                assert!(gvt.is_some(), "nothing old is in flight at first");
                root.counts.change_colour();
                for (mailbox, child) in mailboxes[1..].iter().zip(&children) {
                    mailbox.post(Packet::Broadcast { is_gvt: true });
                    child.thread().unpark();
                }
            }
        }
        children.into_iter().for_each(|child| child.join().unwrap());
    });
}

#[test]
fn loom_gvt_never_passes_a_message_in_flight() {
    three_workers_find_gvt(GvtReport::found);
}

#[test]
#[should_panic = "GVT passed a live event"]
fn loom_finds_the_race_when_messages_are_not_counted() {
    three_workers_find_gvt(|cut| Some(cut.earliest));
}
