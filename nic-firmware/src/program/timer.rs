//! Delayed acknowledgements and retransmission. Times are in ticks of half a microsecond.

use super::{NONE, Program, before, raise, state};
use crate::Hardware;
use crate::layout::{self, peer};
use crate::packet::flags;
use crate::registers::{Register, status};

/// An acknowledgement waits at most twice this long for a packet to carry it: 0.2 ms.
const ACK_DELAY: u32 = 400;
pub(super) const LONGEST_ACK_DELAY: u32 = 2 * ACK_DELAY;
/// Until the round trip has been measured: 5 ms, which outlasts one between nearby sites.
pub(super) const FIRST_TIMEOUT: u32 = 10_000;
/// 1 ms.
const MIN_TIMEOUT: u32 = 2_000;
/// 250 ms.
const MAX_TIMEOUT: u32 = 500_000;

/// Adds a sample to the moving average of the round trip, which is zero only before the first.
pub(super) fn measure(hw: &impl Hardware, peer: u32, sample: u32) {
    let sample = sample.clamp(1, MAX_TIMEOUT);
    let mean = match hw.get(peer + peer::ROUND_TRIP) {
        0 => sample,
        mean => mean - mean / 8 + sample / 8,
    };
    hw.set(peer + peer::ROUND_TRIP, mean);
}

pub(super) fn end_backoff(hw: &impl Hardware, peer: u32) {
    let timeout = match hw.get(peer + peer::ROUND_TRIP) {
        0 => FIRST_TIMEOUT,
        mean => MIN_TIMEOUT + 2 * mean,
    };
    hw.set(peer + peer::TIMEOUT, timeout.min(MAX_TIMEOUT));
}

impl Program {
    pub(super) fn acknowledge_soon(&mut self, hw: &mut impl Hardware, peer: u32) {
        raise(hw, peer, state::ACK_OWED);
        self.visit_in(hw, peer, ACK_DELAY);
    }

    pub(super) fn restart_timeout(&mut self, hw: &mut impl Hardware, peer: u32) {
        let timeout = hw.get(peer + peer::TIMEOUT);
        hw.set(peer + peer::DEADLINE, self.now.wrapping_add(timeout));
        self.visit_in(hw, peer, timeout);
    }

    /// Has the timer visit `peer` after `ticks`, or sooner.
    fn visit_in(&mut self, hw: &mut impl Hardware, peer: u32, ticks: u32) {
        let time = self.now.wrapping_add(ticks);
        if self.first_timed == NONE || before(time, self.alarm) {
            self.alarm = time;
            hw.write(Register::It, ticks);
        }
        if raise(hw, peer, state::TIMED) {
            hw.set(peer + peer::NEXT_TIMED, self.first_timed);
            self.first_timed = peer;
        }
    }

    pub(super) fn run_timers(&mut self, hw: &mut impl Hardware) {
        hw.write(Register::It, u32::MAX);
        hw.clear_status(status::TIME_INT);
        let mut peer = core::mem::replace(&mut self.first_timed, NONE);
        while peer != NONE {
            let next = hw.get(peer + peer::NEXT_TIMED);
            super::lower(hw, peer, state::TIMED);
            self.time_receiving(hw, peer);
            self.time_sending(hw, peer);
            peer = next;
        }
    }

    fn time_receiving(&mut self, hw: &mut impl Hardware, peer: u32) {
        let port = hw.get(peer + peer::BLOCKED_ON);
        if port != NONE {
            if self.room(hw, port) >= self.queue_bytes / 2 {
                hw.set(peer + peer::BLOCKED_ON, NONE);
                return self.acknowledge_now(hw, peer, flags::REWIND);
            }
            self.visit_in(hw, peer, ACK_DELAY);
        }
        if hw.get(peer + peer::FLAGS) & state::ACK_OWED != 0 {
            if raise(hw, peer, state::ACK_AGED) {
                self.visit_in(hw, peer, ACK_DELAY);
            } else {
                self.acknowledge_now(hw, peer, 0);
            }
        }
    }

    fn time_sending(&mut self, hw: &mut impl Hardware, peer: u32) {
        let oldest = hw.get(peer + peer::OLDEST);
        // With the cursor on the oldest, nothing is in flight. Sending it sets a new deadline.
        if oldest == NONE || oldest == hw.get(peer + peer::CURSOR) {
            return;
        }
        let deadline = hw.get(peer + peer::DEADLINE);
        if before(self.now, deadline) {
            return self.visit_in(hw, peer, deadline.wrapping_sub(self.now));
        }
        // Counting timeouts, not time, leaves out the time for which this card itself was stalled.
        let timeout = hw.get(peer + peer::TIMEOUT);
        let silence = hw.get(peer + peer::SILENCE).saturating_add(timeout);
        hw.set(peer + peer::SILENCE, silence);
        if silence > hw.get(layout::PATIENCE) {
            hw.set(layout::SILENT_PEER, self.node(peer) + 1);
        }
        // The peer is more often late than the packets lost, so probe with one.
        hw.set(peer + peer::TIMEOUT, (2 * timeout).min(MAX_TIMEOUT));
        raise(hw, peer, state::PROBING);
        hw.set(peer + peer::WINDOW, 1);
        hw.set(peer + peer::CURSOR, oldest);
        self.make_ready(hw, peer);
    }
}
