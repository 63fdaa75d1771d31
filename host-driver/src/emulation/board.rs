//! The card without its processor: memory, special registers, three DMA engines and the timer.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use peekwarp_firmware::registers::{Register, TICK_NANOSECONDS, status};

use crate::memory::Memory;
use crate::plan::Route;
use crate::wire::MAX_FRAME;
use crate::{Error, Result, Wire};

/// A real link ends each packet with a CRC-8. Wires can be worse, so a frame ends with a CRC-32.
const CRC_BYTES: usize = 4;

/// The route through the emulated switch, a crossbar with each node on the port of its number.
///
/// A route byte holds six bits of the distance between ports. Two reach the first 4,096 nodes.
pub(crate) fn route(from: u32, to: u32) -> Route {
    let digits = [12, 6, 0].map(|shift| (to.wrapping_sub(from) >> shift & 0x3F) as i8);
    Route::new(&digits[usize::from(from.max(to) < 1 << 12)..])
}

/// Where a route leads. With no route there is no switch, and a cable joins nodes 0 and 1.
fn destination(from: u32, route: &[u8]) -> Option<u32> {
    let add_digit = |distance: u32, byte: &u8| distance << 6 | u32::from(byte & 0x3F);
    match route.len() {
        0 => Some(from ^ 1),
        digits @ 1..=3 => Some((from + route.iter().fold(0, add_digit)) % (1 << (6 * digits))),
        _ => None,
    }
}

/// A transfer that has been started.
#[derive(Clone, Copy)]
struct Transfer {
    /// The register that started it, and the value written.
    register: Register,
    value: u32,
    /// How many more reads of ISR it takes.
    wait: u32,
}

/// All that a reset clears.
#[derive(Default)]
struct Chip {
    isr: u32,
    smp: u32,
    sa: u32,
    rmp: u32,
    ear: u32,
    lar: u32,
    dma_dir: u32,
    rtc_offset: u32,
    /// The tick at which the interval timer passes zero, once it has been set.
    alarm: Option<u64>,
    idle: bool,
    send: Option<Transfer>,
    receive: Option<Transfer>,
    block: Option<Transfer>,
    outgoing: Vec<u8>,
    /// The part of `frame` that has yet to be stored.
    arriving: Range<usize>,
}

/// A card without its processor.
///
/// Transfers advance when ISR is read. Any use that the real chip leaves undefined is an error.
pub struct Board {
    sram: Memory,
    host: Memory,
    bus_address: u32,
    rank: u32,
    wire: Box<dyn Wire>,
    /// The wire has had nothing to give since time last advanced.
    wire_is_empty: bool,
    frame: Box<[u8; MAX_FRAME]>,
    ticks: u64,
    latency: u32,
    chip: Chip,
}

impl Board {
    /// A board with `sram` as its memory, on port `rank` of the switch. Its block DMA can reach
    /// `host`, which begins at `bus_address`.
    pub fn new(
        sram: Memory,
        host: Memory,
        bus_address: u32,
        rank: u32,
        wire: Box<dyn Wire>,
    ) -> Self {
        Self {
            sram,
            host,
            bus_address,
            rank,
            wire,
            wire_is_empty: false,
            frame: Box::new([0; _]),
            ticks: 0,
            latency: 0,
            chip: Chip::default(),
        }
    }

    /// Card memory.
    #[inline]
    pub fn sram(&self) -> &Memory {
        &self.sram
    }

    /// Makes each transfer outlast this many reads of ISR. The default is none.
    pub fn set_latency(&mut self, reads: u32) {
        self.latency = reads;
    }

    /// Stops every transfer and clears the registers. Memory keeps its content.
    pub fn reset(&mut self) {
        self.chip = Chip::default();
    }

    /// Sets the time, and lets the board ask its wire for packets again.
    #[inline]
    pub fn advance(&mut self, now: Duration) {
        self.ticks = now.as_nanos() as u64 / u64::from(TICK_NANOSECONDS);
        self.wire_is_empty = false;
        if let Some(alarm) = self
            .chip
            .alarm
            .as_mut()
            .filter(|alarm| **alarm <= self.ticks)
        {
            *alarm += 1 << 32;
            self.chip.isr |= status::TIME_INT;
        }
    }

    /// When the interval timer passes zero, unless that is more than half of its range away.
    pub fn deadline(&self) -> Option<Duration> {
        let alarm = self
            .chip
            .alarm
            .filter(|&alarm| alarm < self.ticks + (1 << 31))?;
        Some(Duration::from_nanos(alarm * u64::from(TICK_NANOSECONDS)))
    }

    /// Whether the program has turned off its LED since the last call, with no transfer under way.
    #[inline]
    pub fn take_idle(&mut self) -> bool {
        let chip = &mut self.chip;
        let listening = chip.receive.is_none_or(|transfer| transfer.wait == 0);
        std::mem::take(&mut chip.idle) && listening && chip.send.is_none() && chip.block.is_none()
    }

    pub(super) fn wire(&self) -> &dyn Wire {
        &*self.wire
    }

    #[inline]
    pub(super) fn flush_wire(&mut self) {
        self.wire.flush();
    }

    pub(crate) fn abandon_wire(&mut self) {
        self.wire.abandon();
    }

    /// Reads a special register.
    #[inline]
    pub fn read(&mut self, register: Register) -> Result<u32> {
        let chip = &self.chip;
        match (register, chip.alarm) {
            (Register::Rtc, _) => Ok((self.ticks as u32).wrapping_add(chip.rtc_offset)),
            (Register::It, Some(alarm)) => Ok(alarm.wrapping_sub(self.ticks + 1) as u32),
            (Register::Rmp, _) => Ok(chip.rmp),
            (Register::DmaCtr, _) => Ok(chip.block.map_or(0, |transfer| transfer.value)),
            _ => Err(fault(format_args!(
                "what {register:?} reads as is not known"
            ))),
        }
    }

    /// Writes a special register.
    #[inline]
    pub fn write(&mut self, register: Register, value: u32) -> Result<()> {
        use Register::*;
        let chip = &mut self.chip;
        let busy = match register {
            Smp | Sa | Sml | Smlt => chip.send.is_some(),
            Rmp | Rml => chip.receive.is_some(),
            Ear | Lar | DmaDir | DmaCtr => chip.block.is_some(),
            _ => false,
        };
        if busy {
            return Err(fault(format_args!(
                "{register:?} was written while its engine was busy"
            )));
        }
        let transfer = Some(Transfer {
            register,
            value,
            wait: self.latency,
        });
        match register {
            Led => chip.idle = value == 0,
            It => chip.alarm = Some(self.ticks + u64::from(value) + 1),
            Rtc => chip.rtc_offset = value.wrapping_sub(self.ticks as u32),
            Smp => chip.smp = value,
            Sa => chip.sa = value & 3,
            Rmp => chip.rmp = value,
            Ear => chip.ear = value,
            Lar => chip.lar = value,
            DmaDir => chip.dma_dir = value,
            Sml | Smlt => (chip.send, chip.isr) = (transfer, chip.isr & !status::SEND_INT),
            DmaCtr => (chip.block, chip.isr) = (transfer, chip.isr & !status::DMA_INT),
            Rml => {
                chip.receive = transfer;
                chip.isr &= !(status::RECV_INT | status::BUFF_INT | status::OVERRUN);
            }
            // The rest tune the link and the bus, which makes no difference here.
            _ => {}
        }
        Ok(())
    }

    /// Lets the DMA engines work, and reads ISR.
    #[inline]
    pub fn status(&mut self) -> Result<u32> {
        if let Some(transfer) = due(&mut self.chip.send) {
            self.send_dma(transfer)?;
        }
        if let Some(transfer) = due(&mut self.chip.block) {
            self.block_dma(transfer.value)?;
        }
        if let Some(transfer) = due(&mut self.chip.receive)
            && (!self.chip.arriving.is_empty() || !self.wire_is_empty && self.next_frame()?)
        {
            self.receive_dma(transfer.value)?;
        }
        Ok(self.chip.isr
            | if self.chip.send.is_none() {
                status::SEND_RDY
            } else {
                0
            })
    }

    /// Writes ISR, which clears the events whose bits are set in `bits`.
    pub fn clear_status(&mut self, bits: u32) {
        self.chip.isr &= !bits;
    }

    fn send_dma(&mut self, transfer: Transfer) -> Result<()> {
        let chip = &mut self.chip;
        let bytes = span(&self.sram, "send", chip.smp, transfer.value)?;
        let (start, skip) = (chip.outgoing.len(), std::mem::take(&mut chip.sa) as usize);
        chip.outgoing.resize(start + bytes, 0);
        self.sram.read(chip.smp, &mut chip.outgoing[start..]);
        chip.outgoing.drain(start..start + skip);
        chip.send = None;
        chip.isr |= status::SEND_INT;
        if transfer.register == Register::Sml {
            return Ok(());
        }

        let hops = chip
            .outgoing
            .iter()
            .take_while(|&&byte| byte & 0x80 != 0)
            .count();
        let crc = crc32fast::hash(&chip.outgoing[hops..]);
        chip.outgoing.extend(crc.to_le_bytes());
        let (route, frame) = chip.outgoing.split_at(hops);
        let result = match destination(self.rank, route) {
            _ if frame.len() > MAX_FRAME => Err(fault(format_args!("a packet is too long"))),
            Some(to) => self.wire.send(to, frame),
            None => Ok(()),
        };
        chip.outgoing.clear();
        result
    }

    /// Takes a frame from the wire, and leaves in place of its CRC one byte that is 0 if it matched.
    fn next_frame(&mut self) -> Result<bool> {
        let Some(length) = self.wire.receive(&mut self.frame[..])? else {
            self.wire_is_empty = true;
            return Ok(false);
        };
        let (packet, crc) = self.frame[..length].split_at(length.saturating_sub(CRC_BYTES));
        let (end, damaged) = (packet.len(), crc != crc32fast::hash(packet).to_le_bytes());
        self.frame[end] = u8::from(damaged);
        self.chip.arriving = 0..end + 1;
        Ok(true)
    }

    fn receive_dma(&mut self, last: u32) -> Result<()> {
        let chip = &mut self.chip;
        let room = span(&self.sram, "receive", chip.rmp, last)?;
        let bytes = room.min(chip.arriving.len());
        self.sram
            .write(chip.rmp, &self.frame[chip.arriving.start..][..bytes]);
        let stored = bytes.next_multiple_of(4);
        chip.arriving.start += bytes;
        chip.rmp += stored as u32;
        chip.receive = None;
        if stored == room {
            chip.isr |= status::BUFF_INT;
        }
        if chip.arriving.is_empty() {
            chip.isr |= status::RECV_INT | ((stored - bytes) as u32) << status::OVERRUN_SHIFT;
        }
        Ok(())
    }

    fn block_dma(&mut self, bytes: u32) -> Result<()> {
        use std::sync::atomic::Ordering::Relaxed;
        let chip = &mut self.chip;
        let [card, host] = [
            (&self.sram, chip.lar),
            (&self.host, chip.ear.wrapping_sub(self.bus_address)),
        ]
        .map(|(memory, start)| {
            let length = span(
                memory,
                "block",
                start,
                start.wrapping_add(bytes).wrapping_sub(4),
            )?;
            Ok(&memory.words()[start as usize / 4..][..length / 4])
        });
        let (from, to) = if chip.dma_dir == 1 {
            (host?, card?)
        } else {
            (card?, host?)
        };
        // Relaxed: the program publishes the transfer afterwards, with a store of its own.
        from.iter()
            .zip(to)
            .for_each(|(from, to)| to.store(from.load(Relaxed), Relaxed));
        chip.block = None;
        chip.isr |= status::DMA_INT;
        Ok(())
    }
}

impl fmt::Debug for Board {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Board").field(&self.rank).finish()
    }
}

/// The engine's transfer, if its time has come.
#[inline]
fn due(engine: &mut Option<Transfer>) -> Option<Transfer> {
    let transfer = engine.as_mut()?;
    let ready = transfer.wait == 0;
    transfer.wait = transfer.wait.saturating_sub(1);
    ready.then_some(*transfer)
}

/// The number of bytes from the word at `first` to the word at `last`, both in `memory`.
fn span(memory: &Memory, engine: &str, first: u32, last: u32) -> Result<usize> {
    if !(first | last).is_multiple_of(4)
        || first > last
        || last as usize / 4 >= memory.words().len()
    {
        return Err(fault(format_args!(
            "{engine} DMA from {first:#x} to {last:#x} is misaligned, empty or outside memory"
        )));
    }
    Ok((last - first) as usize + 4)
}

#[cold]
fn fault(problem: fmt::Arguments) -> Error {
    Error::system(format!("the control program misused the card: {problem}"))
}
