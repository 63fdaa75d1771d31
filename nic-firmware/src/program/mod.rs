//! The control program's main loop.
//!
//! Each pair of nodes has one go-back-N stream in each direction. Only peers with something to do
//! are on the program's lists, so a pass costs the same however many nodes there are.

mod receive;
mod send;
mod timer;
mod window;

use crate::layout::{self, buffer, peer, port};
use crate::registers::{CRC_ENABLE, Register, status};
use crate::{Hardware, packet};

/// The end of a list. No record lies at this address.
const NONE: u32 = 0;

/// Bits of a peer's `FLAGS`, beside the packet flags that its next acknowledgement will carry.
mod state {
    /// It is on the list of peers with something to transmit.
    pub const READY: u32 = 1 << 8;
    /// It is on the timer's list.
    pub const TIMED: u32 = 1 << 9;
    /// We owe it an acknowledgement, which may wait for a packet to carry it.
    pub const ACK_OWED: u32 = 1 << 10;
    /// The timer has seen `ACK_OWED` once.
    pub const ACK_AGED: u32 = 1 << 11;
    /// The acknowledgement can wait no longer.
    pub const ACK_DUE: u32 = 1 << 12;
    /// It has been asked to rewind to the packet that we expect.
    pub const GAP_REPORTED: u32 = 1 << 13;
    /// A packet has been lost since the window was last at its ceiling.
    pub const CONGESTED: u32 = 1 << 14;
    /// The timeout has run out, and nothing has been acknowledged since.
    pub const PROBING: u32 = 1 << 15;
    /// The bits from here up hold the window's ceiling.
    pub const CEILING_SHIFT: u32 = 16;
}

/// The control program. All that grows with the cluster lies in card memory, not here.
#[derive(Debug, Default)]
pub struct Program {
    rank: u32,
    nodes: u32,
    ports_end: u32,
    peer_table: u32,
    queue_bytes: u32,

    now: u32,
    worked: bool,
    /// Changes whenever a control block returns to OFF. Never zero.
    epoch: u32,

    /// The buffer in each DMA engine.
    sending: u32,
    receiving: u32,
    delivering: u32,
    /// `sending` goes back to the host once it has left.
    release_sent: bool,
    /// The packet now arriving has overflowed its buffer.
    overflowed: bool,

    /// Receive buffers that are unused, and those that wait for block DMA.
    free: u32,
    first_accepted: u32,
    last_accepted: u32,

    /// Peers with something to transmit.
    first_ready: u32,
    last_ready: u32,

    /// Peers that wait for the timer, and when it is set for, if there are any.
    first_timed: u32,
    alarm: u32,
}

impl Program {
    /// Sets up the board from the configuration in card memory, and greets the host.
    pub fn new(hw: &mut impl Hardware) -> Self {
        hw.write(Register::Myrinet, CRC_ENABLE);
        hw.write(Register::Timeout, 0);
        hw.write(Register::DmaSts, 15);
        hw.write(Register::It, u32::MAX);
        hw.clear_status(status::TIME_INT);

        let mut program = Self {
            rank: hw.get(layout::RANK),
            nodes: hw.get(layout::NODES),
            ports_end: port::address(hw.get(layout::PORTS)),
            peer_table: hw.get(layout::PEER_TABLE),
            queue_bytes: hw.get(layout::QUEUE_BYTES),
            epoch: 1,
            ..Self::default()
        };
        for node in 0..program.nodes {
            let peer = program.peer(node);
            hw.set(peer + peer::EXPECTED, packet::FIRST_SEQUENCE);
            hw.set(peer + peer::NEXT_SEQUENCE, packet::FIRST_SEQUENCE);
            hw.set(peer + peer::WINDOW, peer::BASE_WINDOW);
            hw.set(peer + peer::TIMEOUT, timer::FIRST_TIMEOUT);
        }
        let mut buffer = layout::RECEIVE_BUFFERS;
        while buffer < layout::PORT_TABLE {
            program.free_buffer(hw, buffer);
            buffer += buffer::BYTES;
        }
        hw.set(layout::GREETING, layout::HELLO);
        program
    }

    /// Makes one pass of the main loop, and says whether it found anything to do.
    pub fn step(&mut self, hw: &mut impl Hardware) -> bool {
        // Read once, before any DMA starts: just after a start, it may show the last completion.
        let status = hw.status();
        self.now = hw.read(Register::Rtc);
        self.worked = false;

        if self.sending != NONE && status & status::SEND_INT != 0 {
            self.complete_send(hw);
        }
        if self.receiving != NONE && status & (status::RECV_INT | status::BUFF_INT) != 0 {
            self.complete_receive(hw, status);
        }
        if self.delivering != NONE && status & status::DMA_INT != 0 {
            self.complete_block_dma(hw);
        }
        if status & status::TIME_INT != 0 {
            self.run_timers(hw);
        }

        let link_ready = status & (status::SEND_RDY | status::SEND_INT) != 0;
        let mut port = layout::PORT_TABLE;
        while port != self.ports_end {
            if hw.control_block(port).settle() {
                self.epoch = self.epoch.wrapping_add(2);
            }
            if hw.get(port + port::SUBMITTED) != hw.get(port + port::ADMITTED) {
                self.admit(hw, port, link_ready);
            }
            port += port::BYTES;
        }

        if self.first_ready != NONE && link_ready && self.can_send() {
            self.activate_send_dma(hw);
        }
        if self.receiving == NONE && self.free != NONE {
            self.activate_receive_dma(hw);
        }
        if self.delivering == NONE && self.first_accepted != NONE {
            self.activate_block_dma(hw);
        }

        hw.write(Register::Led, self.worked as u32);
        self.worked
    }

    fn peer(&self, node: u32) -> u32 {
        self.peer_table + node * peer::BYTES
    }

    fn node(&self, peer: u32) -> u32 {
        (peer - self.peer_table) / peer::BYTES
    }
}

/// Whether `a` comes before `b`, for sequence numbers and times, which wrap.
fn before(a: u32, b: u32) -> bool {
    (a.wrapping_sub(b) as i32) < 0
}

fn increment(hw: &impl Hardware, address: u32) {
    hw.set(address, hw.get(address).wrapping_add(1));
}

/// Sets `bits` in a peer's flags, and says whether they were all clear.
fn raise(hw: &impl Hardware, peer: u32, bits: u32) -> bool {
    let flags = hw.get(peer + peer::FLAGS);
    hw.set(peer + peer::FLAGS, flags | bits);
    flags & bits == 0
}

fn lower(hw: &impl Hardware, peer: u32, bits: u32) {
    hw.set(peer + peer::FLAGS, hw.get(peer + peer::FLAGS) & !bits);
}

/// A word of the header of the packet in `buffer`.
fn header(hw: &impl Hardware, buffer: u32, word: u32) -> u32 {
    hw.get(buffer + buffer::PACKET + word)
}

/// The size of the packet in `buffer`, by its header.
fn packet_bytes(hw: &impl Hardware, buffer: u32) -> u32 {
    packet::HEADER_BYTES + (header(hw, buffer, packet::PORTS) & 0xFFFF)
}
