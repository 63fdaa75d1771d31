//! A wire of shared memory, with a ring from each node to each other.
//!
//! A ring has one writer, so a node that dies in mid-write holds up nobody else.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU32, Ordering, fence};
use std::time::Duration;

use super::{Doorbell, MAX_FRAME, Wire};
use crate::memory::Memory;
use crate::{Result, linux};

/// The file grows as the square of this.
pub const MAX_NODES: u32 = 256;

/// Words with different writers lie this far apart, so that they share no cache line.
const LINE: u32 = 128;

/// Where things lie: a doorbell for each node, then a ring for each pair.
///
/// A ring is the writer's position, the reader's, and the frames, each after its length. A frame
/// lies in one piece, and may run into the room left after the ring's end.
#[derive(Clone, Copy)]
struct Layout {
    nodes: u32,
}

impl Layout {
    const READ: u32 = LINE;
    const FRAMES: u32 = 2 * LINE;

    fn ring_bytes(self) -> u32 {
        if self.nodes <= 32 {
            128 << 10
        } else {
            16 << 10
        }
    }

    fn doorbell(self, node: u32) -> u32 {
        node * LINE
    }

    fn ring(self, from: u32, to: u32) -> u32 {
        let stride = Self::FRAMES + self.ring_bytes() + MAX_FRAME as u32 + LINE;
        self.doorbell(self.nodes) + (to * self.nodes + from) * stride
    }

    fn frame(self, ring: u32, position: u32) -> u32 {
        ring + Self::FRAMES + (position & (self.ring_bytes() - 1))
    }

    fn bytes(self) -> usize {
        self.ring(0, self.nodes) as usize
    }
}

/// The room that a frame takes. Whole cache lines keep the writer off the one being read.
fn slot(length: usize) -> u32 {
    (4 + length as u32).next_multiple_of(64)
}

/// Creates the memory for a cluster.
pub fn create(nodes: u32) -> io::Result<File> {
    linux::unnamed_file(Layout { nodes }.bytes())
}

/// What this node remembers of its rings to and from one other.
#[derive(Clone, Copy, Default)]
struct Positions {
    written: u32,
    /// How far the other node had read, when we last needed to know.
    freed: u32,
    read: u32,
}

pub struct SharedWire {
    memory: Memory,
    layout: Layout,
    rank: u32,
    positions: Vec<Positions>,
    /// The node whose ring is read first, so that all get their turn.
    turn: u32,
}

impl SharedWire {
    pub fn attach(file: &File, rank: u32, nodes: u32) -> io::Result<Self> {
        let layout = Layout { nodes };
        let memory = Memory::map(file, 0, layout.bytes())?;
        let positions = vec![Positions::default(); nodes as usize];
        Ok(Self {
            memory,
            layout,
            rank,
            positions,
            turn: 0,
        })
    }

    pub fn doorbell(&self) -> SharedDoorbell {
        SharedDoorbell {
            memory: self.memory.clone(),
            address: self.layout.doorbell(self.rank),
        }
    }
}

impl Wire for SharedWire {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        let Some(positions) = self.positions.get_mut(to as usize) else {
            return Ok(());
        };
        let ring = self.layout.ring(self.rank, to);
        let end = positions.written.wrapping_add(slot(packet.len()));
        if end.wrapping_sub(positions.freed) > self.layout.ring_bytes() {
            positions.freed = self.memory.get(ring + Layout::READ);
            if end.wrapping_sub(positions.freed) > self.layout.ring_bytes() {
                return Ok(());
            }
        }
        let at = self.layout.frame(ring, positions.written);
        self.memory.set(at, packet.len() as u32);
        self.memory.write(at + 4, packet);
        positions.written = end;
        self.memory.set(ring, end);

        // The reader arms its doorbell, then reads the ring. We do the opposite, so one of us sees.
        fence(Ordering::SeqCst);
        let [armed, rung] = doorbell_words(&self.memory, self.layout.doorbell(to));
        // Release pairs with `wait`, after which the woken thread must see the packet.
        if armed.load(Ordering::Relaxed) != 0 && rung.swap(1, Ordering::Release) == 0 {
            linux::futex_wake(rung);
        }
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        for from in (self.turn..self.layout.nodes).chain(0..self.turn) {
            let ring = self.layout.ring(from, self.rank);
            let read = &mut self.positions[from as usize].read;
            if self.memory.get(ring) != *read {
                let at = self.layout.frame(ring, *read);
                let length = (self.memory.get(at) as usize).min(MAX_FRAME);
                let copied = length.min(buffer.len());
                self.memory.read(at + 4, &mut buffer[..copied]);
                *read = read.wrapping_add(slot(length));
                self.memory.set(ring + Layout::READ, *read);
                self.turn = from + 1;
                return Ok(Some(copied));
            }
        }
        Ok(None)
    }
}

/// Whether the doorbell is armed, and whether it has rung.
fn doorbell_words(memory: &Memory, address: u32) -> [&AtomicU32; 2] {
    [0, 1].map(|word| &memory.words()[address as usize / 4 + word])
}

pub struct SharedDoorbell {
    memory: Memory,
    address: u32,
}

impl Doorbell for SharedDoorbell {
    fn arm(&self, on: bool) {
        let [armed, _] = doorbell_words(&self.memory, self.address);
        armed.store(on.into(), Ordering::Relaxed);
        // Pairs with the fence in `send`.
        fence(Ordering::SeqCst);
    }

    fn wait(&self, timeout: Duration) -> bool {
        let [_, rung] = doorbell_words(&self.memory, self.address);
        linux::futex_wait(rung, timeout);
        rung.swap(0, Ordering::Acquire) != 0
    }
}
