//! The three DMA engines. A transfer is checked when it starts, and moves its bytes when it ends.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use peekwarp_firmware::registers::{Register, status};

use super::{Board, misuse};
use crate::Result;
use crate::emulation::framing::MAX_PACKET;
use crate::emulation::switch;
use crate::memory::Memory;

/// The longest block DMA that is known to work.
const MAX_BLOCK: u32 = 16 << 10;
/// What fills a received word beyond the packet. Nothing says that it is zero.
const FILLER: u32 = 0xA5A5_A5A5;

/// The engines' registers, each of which is `None` while its content is unknown, and their work.
#[derive(Default)]
pub(super) struct Engines {
    pub smp: Option<u32>,
    sa: u32,
    pub rmp: Option<u32>,
    pub rml: Option<u32>,
    pub ear: Option<u32>,
    pub lar: Option<u32>,
    dma_dir: Option<u32>,
    send: Option<Transfer<SendDma>>,
    receive: Option<Transfer<Span>>,
    block: Option<Transfer<BlockDma>>,
    outgoing: Vec<u8>,
    /// The part of the last packet received that has yet to be stored.
    arriving: Range<usize>,
}

/// A transfer that has been started.
struct Transfer<T> {
    work: T,
    /// How many more polls it takes.
    wait: u32,
}

/// Whole words of a memory.
#[derive(Clone, Copy)]
struct Span {
    start: u32,
    bytes: usize,
}

#[derive(Clone, Copy)]
struct SendDma {
    span: Span,
    ends_packet: bool,
}

#[derive(Clone, Copy)]
struct BlockDma {
    card: Span,
    host: Span,
    to_host: bool,
}

impl Engines {
    #[inline]
    pub fn is_sending(&self) -> bool {
        self.send.is_some()
    }

    /// Whether nothing can happen until a packet arrives.
    #[inline]
    pub fn are_idle(&self, wire_is_empty: bool) -> bool {
        let starved = wire_is_empty && self.arriving.is_empty();
        let listening = self
            .receive
            .as_ref()
            .is_none_or(|it| it.wait == 0 && starved);
        listening && self.send.is_none() && self.block.is_none()
    }

    pub fn block_bytes_left(&self) -> u32 {
        self.block
            .as_ref()
            .map_or(0, |it| it.work.card.bytes as u32)
    }
}

impl Board {
    /// Writes a register of an engine.
    #[inline(always)]
    pub(super) fn write_engine(&mut self, register: Register, value: u32) -> Result<()> {
        use Register::*;
        let engines = &mut self.chip.engines;
        let busy = match register {
            Smp | Sa | Sml | Smlt => engines.send.is_some(),
            Rmp | Rml => engines.receive.is_some(),
            _ => engines.block.is_some(),
        };
        if busy {
            return Err(misuse(format_args!(
                "{register:?} was written while its engine was busy"
            )));
        }
        match register {
            Smp => engines.smp = Some(value),
            Sa => engines.sa = value,
            Rmp => engines.rmp = Some(value),
            Ear => engines.ear = Some(value),
            Lar => engines.lar = Some(value),
            DmaDir => engines.dma_dir = Some(value),
            Sml | Smlt => return self.start_send(value, register == Smlt),
            Rml => return self.start_receive(value),
            _ => return self.start_block(value),
        }
        Ok(())
    }

    fn start_send(&mut self, last: u32, ends_packet: bool) -> Result<()> {
        self.check_link()?;
        // What SMP, EAR and LAR hold after a transfer is unknown, so each transfer takes them.
        let first = known(self.chip.engines.smp.take(), Register::Smp)?;
        let span = span(&self.sram, "send", first, last)?;
        self.chip.engines.send = self.transfer(SendDma { span, ends_packet });
        self.chip.isr &= !status::SEND_INT;
        Ok(())
    }

    fn start_receive(&mut self, last: u32) -> Result<()> {
        self.check_link()?;
        let first = known(self.chip.engines.rmp, Register::Rmp)?;
        self.chip.engines.receive = self.transfer(span(&self.sram, "receive", first, last)?);
        self.chip.engines.rml = Some(last);
        self.chip.isr &= !(status::RECV_INT | status::BUFF_INT | status::OVERRUN);
        Ok(())
    }

    fn start_block(&mut self, bytes: u32) -> Result<()> {
        let engines = &mut self.chip.engines;
        let host = known(engines.ear.take(), Register::Ear)?.wrapping_sub(self.bus_address);
        let card = known(engines.lar.take(), Register::Lar)?;
        let to_host = known(engines.dma_dir, Register::DmaDir)? == 0;
        if bytes > MAX_BLOCK {
            return Err(misuse(format_args!(
                "a block DMA of {bytes} bytes is longer than the {MAX_BLOCK} known to work"
            )));
        }
        let last = |first: u32| first.wrapping_add(bytes).wrapping_sub(4);
        self.chip.engines.block = self.transfer(BlockDma {
            card: span(&self.sram, "block", card, last(card))?,
            host: span(&self.host, "block", host, last(host))?,
            to_host,
        });
        self.chip.isr &= !status::DMA_INT;
        Ok(())
    }

    fn transfer<T>(&self, work: T) -> Option<Transfer<T>> {
        let wait = self.latency;
        Some(Transfer { work, wait })
    }

    /// Lets each engine work.
    #[inline]
    pub(super) fn poll_engines(&mut self) -> Result<()> {
        if let Some(send) = due(&mut self.chip.engines.send) {
            self.finish_send(send)?;
        }
        self.poll_block();
        if let Some(buffer) = due(&mut self.chip.engines.receive)
            && (!self.chip.engines.arriving.is_empty()
                || !self.wire_is_empty && self.next_packet()?)
        {
            self.finish_receive(buffer);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn poll_block(&mut self) {
        if let Some(block) = due(&mut self.chip.engines.block)
            && self.is_bus_master
        {
            self.finish_block(block);
        }
    }

    fn finish_send(&mut self, SendDma { span, ends_packet }: SendDma) -> Result<()> {
        let Engines {
            outgoing, sa, send, ..
        } = &mut self.chip.engines;
        let (start, skip) = (outgoing.len(), std::mem::take(sa) as usize);
        outgoing.resize(start + span.bytes, 0);
        self.sram.read(span.start, &mut outgoing[start..]);
        outgoing.drain(start..start + skip);
        *send = None;
        self.chip.isr |= status::SEND_INT;
        if outgoing.len() > MAX_PACKET {
            return Err(misuse(format_args!(
                "a packet has gone on for over {MAX_PACKET} bytes"
            )));
        }
        if !ends_packet {
            return Ok(());
        }

        let route = switch::route_of(outgoing);
        let result = match (switch::destination(self.rank, route), route.len()) {
            (Some(to), hops) => self.framing.send(to, outgoing, hops),
            (None, hops) => Err(misuse(format_args!(
                "the emulated switch cannot follow the route {:02x?}",
                &route[..hops.min(8)]
            ))),
        };
        outgoing.clear();
        result
    }

    fn next_packet(&mut self) -> Result<bool> {
        let length = self.framing.receive()?;
        self.chip.engines.arriving = 0..length.unwrap_or(0);
        self.wire_is_empty = length.is_none();
        Ok(length.is_some())
    }

    fn finish_receive(&mut self, buffer: Span) {
        let engines = &mut self.chip.engines;
        let bytes = buffer.bytes.min(engines.arriving.len());
        let arrived = &self.framing.received()[engines.arriving.start..][..bytes];
        self.sram.write(buffer.start, arrived);
        let stored = bytes.next_multiple_of(4);
        let (end, over) = (buffer.start + stored as u32, (stored - bytes) as u32);
        let filler = FILLER & ((1 << (8 * over)) - 1);
        self.sram.set(end - 4, self.sram.get(end - 4) | filler);
        engines.arriving.start += bytes;
        engines.rmp = Some(end);
        engines.receive = None;
        if stored == buffer.bytes {
            self.chip.isr |= status::BUFF_INT;
        }
        if engines.arriving.is_empty() {
            self.chip.isr |= status::RECV_INT | over << status::OVERRUN_SHIFT;
        }
    }

    fn finish_block(&mut self, block: BlockDma) {
        let [card, host] = [(&self.sram, block.card), (&self.host, block.host)]
            .map(|(memory, span)| &memory.words()[span.start as usize / 4..][..span.bytes / 4]);
        let (from, to) = if block.to_host {
            (card, host)
        } else {
            (host, card)
        };
        // Relaxed: the program publishes the transfer afterwards, with a store of its own.
        from.iter()
            .zip(to)
            .for_each(|(from, to)| to.store(from.load(Relaxed), Relaxed));
        self.chip.engines.block = None;
        self.chip.isr |= status::DMA_INT;
    }
}

/// The engine's work, if its time has come.
#[inline]
fn due<T: Copy>(engine: &mut Option<Transfer<T>>) -> Option<T> {
    let transfer = engine.as_mut()?;
    let ready = transfer.wait == 0;
    transfer.wait = transfer.wait.saturating_sub(1);
    ready.then_some(transfer.work)
}

#[inline]
fn known(content: Option<u32>, register: Register) -> Result<u32> {
    content.ok_or_else(|| {
        misuse(format_args!(
            "a transfer was started without a write to {register:?}"
        ))
    })
}

/// From the word at `first` to the word at `last`, both in `memory`.
fn span(memory: &Memory, engine: &str, first: u32, last: u32) -> Result<Span> {
    if !(first | last).is_multiple_of(4)
        || first > last
        || last as usize / 4 >= memory.words().len()
    {
        return Err(misuse(format_args!(
            "{engine} DMA from {first:#x} to {last:#x} is misaligned, empty or outside memory"
        )));
    }
    Ok(Span {
        start: first,
        bytes: (last - first) as usize + 4,
    })
}
