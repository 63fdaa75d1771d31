//! How many packets may be unacknowledged, to one peer.
//!
//! The window has a ceiling that follows the round trip. Below it, the window doubles in each round
//! trip until a packet is lost. Then it halves, and grows by a fixed share until it is at the ceiling.

use super::{increment, lower, raise, state, timer};
use crate::Hardware;
use crate::layout::peer::{self, BASE_WINDOW, MAX_WINDOW};

/// A path is given room for a packet every 4 µs.
const TICKS_PER_PACKET: u32 = 8;
/// A stream asks for an acknowledgement once in so many packets.
const ACK_EVERY: u32 = BASE_WINDOW / 2;

/// Zero until the round trip has been measured.
fn measured_ceiling(hw: &impl Hardware, peer: u32) -> u32 {
    hw.get(peer + peer::FLAGS) >> state::CEILING_SHIFT
}

/// Moves the ceiling towards what fills a round trip of `sample`, by a packet that left `in_flight`.
pub(super) fn measure(hw: &impl Hardware, peer: u32, sample: u32, in_flight: u32) {
    // Time spent behind our own packets would raise the ceiling, and so lengthen that queue again.
    if in_flight > BASE_WINDOW {
        return;
    }
    let path = sample.saturating_sub(timer::LONGEST_ACK_DELAY);
    let wanted = (path / TICKS_PER_PACKET).clamp(BASE_WINDOW, MAX_WINDOW);
    let ceiling = match measured_ceiling(hw, peer) {
        0 => wanted,
        old => (3 * old + wanted) / 4,
    };
    let flags = hw.get(peer + peer::FLAGS) & ((1 << state::CEILING_SHIFT) - 1);
    hw.set(peer + peer::FLAGS, ceiling << state::CEILING_SHIFT | flags);
    set(hw, peer, hw.get(peer + peer::WINDOW));
}

/// Sets the window, within its ceiling.
pub(super) fn set(hw: &impl Hardware, peer: u32, window: u32) {
    let ceiling = measured_ceiling(hw, peer).max(BASE_WINDOW);
    hw.set(peer + peer::WINDOW, window.min(ceiling));
}

/// The packet numbered `sequence` has been acknowledged.
pub(super) fn grow(hw: &impl Hardware, peer: u32, sequence: u32) {
    let window = hw.get(peer + peer::WINDOW);
    if window < BASE_WINDOW {
        increment(hw, peer + peer::WINDOW);
    } else if window >= measured_ceiling(hw, peer) {
        lower(hw, peer, state::CONGESTED);
    } else if hw.get(peer + peer::FLAGS) & state::CONGESTED == 0
        || sequence.is_multiple_of(ACK_EVERY)
    {
        increment(hw, peer + peer::WINDOW);
    }
}

/// A packet has been lost or refused.
pub(super) fn shrink(hw: &impl Hardware, peer: u32) {
    raise(hw, peer, state::CONGESTED);
    hw.set(peer + peer::WINDOW, hw.get(peer + peer::WINDOW) / 2 + 1);
}

/// Whether the packet numbered `sequence`, which leaves `in_flight`, needs a prompt acknowledgement.
pub(super) fn is_urgent(hw: &impl Hardware, peer: u32, sequence: u32, in_flight: u32) -> bool {
    // If each packet that fills a large window asked, its acknowledgements would split without end.
    in_flight == hw.get(peer + peer::WINDOW) && in_flight <= BASE_WINDOW
        || in_flight >= ACK_EVERY && sequence.is_multiple_of(ACK_EVERY)
}
