//! Plugs an emulated card into the world.

use peekwarp_driver::{Result, SteppedCard, Wire};

use super::world::world;

/// The wire of the node with this rank.
pub struct VirtualWire(pub u32);

impl Wire for VirtualWire {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        world(|world| world.transmit(self.0, to, packet));
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        Ok(world(|world| world.receive(self.0)).map(|packet| {
            buffer[..packet.len()].copy_from_slice(&packet);
            packet.len()
        }))
    }
}

/// Follows the timer of a card that has just run.
pub fn follow_timer(node: u32, card: &SteppedCard) {
    if let Some(deadline) = card.deadline() {
        world(|world| world.set_alarm(node, deadline.into()));
    }
}
