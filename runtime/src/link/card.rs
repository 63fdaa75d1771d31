//! The link of a worker in a cluster: mailboxes within its node, and the card to the other nodes.

use std::sync::mpsc::Sender;
use std::time::Duration;

use peekwarp_driver::{Address, ErrorKind, Port};

use super::threads::ThreadLink;
use super::wire::{self, Decoder};
use super::{Claim, Colour, Control, Inbox, Link};
use crate::api::model::Model;
use crate::failure::RunError;
use crate::message::{Mark, Message};
use crate::placement::{Layout, WorkerId};
use crate::tuning::Tuning;

pub struct CardLink<M: Model> {
    local: ThreadLink<M>,
    /// Until the run ends, when it goes back through `ports` to whoever closes the node.
    port: Option<Port>,
    ports: Sender<Port>,
    layout: Layout,
    node: u32,
    buffer: Vec<u8>,
    decoder: Decoder,
    is_checking: bool,
    has_sent: bool,
    bundles: bool,
}

impl<M: Model> CardLink<M> {
    pub fn new(
        local: ThreadLink<M>,
        port: Port,
        ports: Sender<Port>,
        layout: Layout,
        node: u32,
    ) -> Self {
        let (buffer, decoder) = (Vec::new(), Decoder::default());
        Self {
            local,
            port: Some(port),
            ports,
            layout,
            node,
            buffer,
            decoder,
            is_checking: false,
            has_sent: false,
            bundles: true,
        }
    }

    /// The address of a worker on another node.
    fn address(&self, worker: WorkerId) -> Option<Address> {
        let (machine, port) = (self.layout.node_of(worker), self.layout.port_of(worker));
        (machine != self.node).then_some(Address { machine, port })
    }
}

fn open(port: &mut Option<Port>) -> &mut Port {
    port.as_mut().expect("the link is not closed")
}

impl<M: Model> Link<M> for CardLink<M> {
    fn tune(&mut self, tuning: Tuning) {
        self.bundles = tuning.bundle;
        self.local.tune(tuning);
    }

    fn post(
        &mut self,
        to: WorkerId,
        colour: Colour,
        batch: &mut Vec<Message<M::Event>>,
    ) -> Result<(), RunError> {
        let Some(address) = self.address(to) else {
            return self.local.post(to, colour, batch);
        };
        self.has_sent = true;
        for bundle in wire::bundles(batch, self.bundles) {
            wire::encode_bundle(bundle, colour, &mut self.buffer)?;
            open(&mut self.port).send(wire::MESSAGE, address, &self.buffer)?;
        }
        batch.clear();
        Ok(())
    }

    fn signal(&mut self, to: WorkerId, control: Control<M>) -> Result<(), RunError> {
        let Some(address) = self.address(to) else {
            return self.local.signal(to, control);
        };
        self.has_sent = true;
        for (kind, piece) in wire::pieces(&wire::encode_control(&control)?) {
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

    fn collect(&mut self, inbox: &mut Inbox<M>) -> Result<(), RunError> {
        self.local.collect(inbox)?;
        let port = open(&mut self.port);
        port.poll()?;
        while let Some(message) = port.receive_any() {
            self.decoder.decode(message, inbox)?;
        }
        Ok(())
    }

    fn is_flagged(&mut self, running: Mark) -> bool {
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

impl From<peekwarp_driver::Error> for RunError {
    fn from(error: peekwarp_driver::Error) -> Self {
        match error.kind() {
            ErrorKind::Input => Self::Input(error.to_string()),
            _ => Self::Cluster(error.to_string()),
        }
    }
}
