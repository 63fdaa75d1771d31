//! The card without its processor: memory, special registers, three DMA engines and the timer.

mod dma;

use std::fmt;
use std::time::Duration;

use peekwarp_firmware::registers::{
    CRC_ENABLE, LINK_SETTLING_TICKS, LINK_VERSION, Register, TICK_NANOSECONDS, status,
};

use self::dma::Engines;
use super::framing::Framing;
use crate::memory::Memory;
use crate::{Error, Result, Wire};

/// 50 ms before the clock wraps, so that a run meets that.
const RTC_AFTER_RESET: u32 = 0u32.wrapping_sub(100_000);

/// All that a reset changes.
#[derive(Default)]
struct Chip {
    isr: u32,
    eimr: Option<u32>,
    rtc_offset: u32,
    /// The tick at which the interval timer passes zero, once it has been set.
    alarm: Option<u64>,
    /// The first tick at which the link may be used, once VERSION has been written.
    settled_at: Option<u64>,
    has_crc: bool,
    idle: bool,
    engines: Engines,
}

/// A card without its processor.
///
/// Transfers advance when ISR is read. Any use that the real chip leaves undefined is an error.
pub struct Board {
    sram: Memory,
    host: Memory,
    bus_address: u32,
    is_bus_master: bool,
    rank: u32,
    framing: Framing,
    /// The wire has had nothing to give since time last advanced.
    wire_is_empty: bool,
    ticks: u64,
    latency: u32,
    chip: Chip,
}

impl Board {
    /// A board with `sram` as its memory, on port `rank` of the switch. Its block DMA can reach
    /// `host`, which begins at `bus_address`.
    ///
    /// It is as the loader hands it to a program: a bus master, whose link has settled.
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
            is_bus_master: true,
            rank,
            framing: Framing::new(wire, rank),
            wire_is_empty: false,
            ticks: 0,
            latency: 0,
            chip: Chip {
                eimr: Some(0),
                settled_at: Some(0),
                ..Chip::default()
            },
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

    /// Allows block DMA, or makes it wait.
    pub fn set_bus_master(&mut self, allowed: bool) {
        self.is_bus_master = allowed;
    }

    /// Stops every transfer and forgets the registers. Memory keeps its content.
    pub fn reset(&mut self) {
        use status::*;
        // What ISR and RTC then hold is unknown, so a program that counts on zeros must go wrong.
        self.chip = Chip {
            isr: RECV_INT | BUFF_INT | SEND_INT | DMA_INT | TIME_INT,
            rtc_offset: RTC_AFTER_RESET.wrapping_sub(self.ticks as u32),
            ..Chip::default()
        };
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
        std::mem::take(&mut self.chip.idle) && self.chip.engines.are_idle(self.wire_is_empty)
    }

    pub(super) fn wire(&self) -> &dyn Wire {
        &*self.framing.wire
    }

    #[inline]
    pub(super) fn flush_wire(&mut self) {
        self.framing.wire.flush();
    }

    pub(crate) fn abandon_wire(&mut self) {
        self.framing.wire.abandon();
    }

    /// Reads a special register.
    #[inline]
    pub fn read(&mut self, register: Register) -> Result<u32> {
        // A program may wait for the count to fall, and never read ISR.
        if register == Register::DmaCtr {
            self.poll_block();
        }
        self.content(register)
            .ok_or_else(|| misuse(format_args!("what {register:?} reads as is not known")))
    }

    /// What a special register holds, if that is known.
    #[inline]
    pub(super) fn content(&self, register: Register) -> Option<u32> {
        let chip = &self.chip;
        match register {
            Register::Rtc => Some((self.ticks as u32).wrapping_add(chip.rtc_offset)),
            Register::It => Some(chip.alarm?.wrapping_sub(self.ticks + 1) as u32),
            Register::Eimr => chip.eimr,
            Register::Ear => chip.engines.ear,
            Register::Lar => chip.engines.lar,
            Register::Smp => chip.engines.smp,
            Register::Rmp => chip.engines.rmp,
            Register::Rml => chip.engines.rml,
            Register::DmaCtr => Some(chip.engines.block_bytes_left()),
            _ => None,
        }
    }

    /// Writes a special register.
    #[inline(always)]
    pub fn write(&mut self, register: Register, value: u32) -> Result<()> {
        use Register::*;
        if !is_known_value(register, value) {
            return Err(misuse(format_args!(
                "what {value:#x} in {register:?} does is not known"
            )));
        }
        let chip = &mut self.chip;
        match register {
            Smp | Sa | Sml | Smlt | Rmp | Rml | Ear | Lar | DmaDir | DmaCtr => {
                return self.write_engine(register, value);
            }
            Led => chip.idle = value == 0,
            It => chip.alarm = Some(self.ticks + u64::from(value) + 1),
            Rtc => chip.rtc_offset = value.wrapping_sub(self.ticks as u32),
            Eimr => chip.eimr = Some(value),
            Myrinet => chip.has_crc = value == CRC_ENABLE,
            Version => chip.settled_at = Some(self.ticks + u64::from(LINK_SETTLING_TICKS) + 1),
            Clock => return Err(misuse(format_args!("only the host may write Clock"))),
            // The rest tune the link and the bus, which makes no difference here.
            _ => {}
        }
        Ok(())
    }

    /// Refuses to start a send or a receive on a link that is not ready.
    #[inline]
    fn check_link(&self) -> Result<()> {
        let problem = match self.chip.settled_at {
            None => "before Version was written",
            Some(tick) if self.ticks < tick => "within 10 ms of the write to Version",
            Some(_) if !self.chip.has_crc => "before its CRC was enabled in Myrinet",
            Some(_) => return Ok(()),
        };
        Err(misuse(format_args!("the link was used {problem}")))
    }

    /// Lets the DMA engines work, and reads ISR.
    #[inline]
    pub fn status(&mut self) -> Result<u32> {
        self.poll_engines()?;
        let is_ready = !self.chip.engines.is_sending();
        Ok(self.chip.isr | if is_ready { status::SEND_RDY } else { 0 })
    }

    /// Writes ISR as the processor. That clears the bits set in `bits`, but raises `HOST_SIG`.
    pub fn clear_status(&mut self, bits: u32) {
        self.chip.isr = self.chip.isr & !bits | bits & status::HOST_SIG;
    }

    /// Writes ISR as the host. That clears the bits set in `bits`, but raises those of `LAN_SIG`.
    pub(super) fn write_status_as_host(&mut self, bits: u32) {
        self.chip.isr = self.chip.isr & !bits | bits & status::LAN_SIG;
    }
}

impl fmt::Debug for Board {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Board").field(&self.rank).finish()
    }
}

#[inline(always)]
fn is_known_value(register: Register, value: u32) -> bool {
    match register {
        Register::Sa | Register::Timeout => value <= 3,
        Register::DmaDir => value <= 1,
        Register::DmaSts => value <= 15,
        // The other bit enables network resets.
        Register::Myrinet => value & !CRC_ENABLE == 0,
        Register::Version => value == LINK_VERSION,
        _ => true,
    }
}

#[cold]
pub(super) fn misuse(problem: fmt::Arguments) -> Error {
    Error::system(format!("the card was misused: {problem}"))
}
