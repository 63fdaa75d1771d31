//! The transport of a worker in a cluster: mailboxes within its node, and the card to the other nodes.

use std::sync::mpsc::Sender;
use std::time::Duration;

use peekwarp_driver::{Address, Port};

use super::scheduler::Scheduler;
use super::threads::ThreadTransport;
use super::wire::{self, Decoder, Encoder};
use super::{Claim, Colour, Control, Received, Transport};
use crate::control::protocol::Marker;
use crate::control::tuning::Tuning;
use crate::error::RunError;
use crate::event::batch::Batch;
use crate::event::message::EventId;
use crate::placement::{Layout, WorkerId};

pub struct CardTransport {
    local: ThreadTransport,
    /// Until the run ends, when it goes back through `ports` to whoever closes the node.
    port: Option<Port>,
    ports: Sender<Port>,
    layout: Layout,
    node: u32,
    encoder: Encoder,
    decoder: Decoder,
    is_checking: bool,
    has_sent: bool,
    round_bytes: u64,
}

impl CardTransport {
    pub fn new(
        local: ThreadTransport,
        port: Port,
        ports: Sender<Port>,
        layout: Layout,
        node: u32,
    ) -> Self {
        Self {
            local,
            port: Some(port),
            ports,
            layout,
            node,
            encoder: Encoder::default(),
            decoder: Decoder::default(),
            is_checking: false,
            has_sent: false,
            round_bytes: 0,
        }
    }

    /// The address of a worker on another node.
    fn address(&self, worker: WorkerId) -> Option<Address> {
        let (machine, port) = (self.layout.node_of(worker), self.layout.port_of(worker));
        (machine != self.node).then_some(Address { machine, port })
    }
}

fn open(port: &mut Option<Port>) -> &mut Port {
    port.as_mut().expect("the transport is not closed")
}

impl Transport for CardTransport {
    fn tune(&mut self, tuning: Tuning) {
        self.local.tune(tuning);
    }

    fn scheduler(&mut self) -> Box<dyn Scheduler> {
        self.local.scheduler()
    }

    fn send_batch(
        &mut self,
        to: WorkerId,
        colour: Colour,
        batch: &mut dyn Batch,
        marker: Option<Marker>,
    ) -> Result<(), RunError> {
        let Some(address) = self.address(to) else {
            return self.local.send_batch(to, colour, batch, marker);
        };
        self.has_sent = true;
        let port = open(&mut self.port);
        self.encoder.encode(batch, colour, |bytes| {
            Ok(port.send(wire::MESSAGE, address, bytes)?)
        })?;
        marker.map_or(Ok(()), |marker| {
            self.send_control(to, Control::Marker(marker))
        })
    }

    fn send_control(&mut self, to: WorkerId, control: Control) -> Result<(), RunError> {
        let Some(address) = self.address(to) else {
            return self.local.send_control(to, control);
        };
        self.has_sent = true;
        let bytes = wire::encode_control(&control)?;
        self.round_bytes += if control.is_of_a_round() {
            bytes.len() as u64
        } else {
            0
        };
        for (kind, piece) in wire::pieces(&bytes) {
            open(&mut self.port).send(kind, address, piece)?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), RunError> {
        if std::mem::take(&mut self.has_sent) {
            open(&mut self.port).flush()?;
        }
        Ok(())
    }

    fn receive(&mut self, inbox: &mut dyn Batch, received: &mut Received) -> Result<(), RunError> {
        self.local.receive(inbox, received)?;
        let port = open(&mut self.port);
        port.poll()?;
        while let Some(message) = port.receive_any() {
            self.decoder.decode(message, inbox, received)?;
        }
        Ok(())
    }

    fn is_flagged(&mut self, running: EventId) -> bool {
        let port = open(&mut self.port);
        // If the card has not yet ended the last checking, a later check tries again.
        self.is_checking =
            self.is_checking || port.start_checking(running.key.time.get(), running.object);
        self.is_checking && port.check_causality_inconsistency() || self.local.is_flagged(running)
    }

    fn stop_checking(&mut self) {
        self.local.stop_checking();
        if std::mem::take(&mut self.is_checking) {
            open(&mut self.port).stop_checking();
        }
    }

    fn now(&self) -> Duration {
        self.local.now()
    }

    fn time_on_core(&self) -> Duration {
        self.local.time_on_core()
    }

    fn round_bytes(&self) -> u64 {
        self.round_bytes
    }

    fn speed(&mut self) -> f64 {
        self.local.speed()
    }

    fn take_core(&mut self, claim: Option<Claim>) {
        self.local.take_core(claim);
    }

    fn wait(&mut self, idle: Duration) {
        self.local.wait(idle);
    }

    fn close(&mut self) {
        // If nobody takes the port, the run has failed, and dropping it is all that is left.
        if let Some(port) = self.port.take() {
            let _ = self.ports.send(port);
        }
    }
}
