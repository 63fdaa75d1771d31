//! The LANai 4's special registers.

/// Where the processor sees the special registers.
pub const BASE: u32 = 0xFFFF_FF00;

/// How long one count of [`Register::Rtc`] or [`Register::It`] takes.
pub const TICK_NANOSECONDS: u32 = 500;

/// Where the host finds ISR among the special registers. The processor has it as r31.
pub const ISR_OFFSET: u32 = 0x28;

/// What [`Register::Version`] must hold on a LANai 4.1 to 4.5.
pub const LINK_VERSION: u32 = 3;
/// After a write to [`Register::Version`], the link needs more than this to settle: 10 ms.
pub const LINK_SETTLING_TICKS: u32 = 20_000;
/// The bit of [`Register::Myrinet`] that turns the link's CRC on.
pub const CRC_ENABLE: u32 = 1 << 1;

macro_rules! registers {
    ($($(#[$doc:meta])* $name:ident = $offset:literal,)*) => {
        /// A special register that Peekwarp uses. Its value is its offset from [`BASE`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u32)]
        #[non_exhaustive]
        pub enum Register {
            $($(#[$doc])* $name = $offset,)*
        }

        impl Register {
            /// The register at `offset` from [`BASE`].
            pub const fn at(offset: u32) -> Option<Self> {
                match offset {
                    $($offset => Some(Self::$name),)*
                    _ => None,
                }
            }
        }
    };
}

registers! {
    /// Which status bits interrupt the host.
    Eimr = 0x2C,
    /// The interval timer. It counts down, and sets `TIME_INT` on passing zero.
    It = 0x30,
    /// The real-time clock. It counts up.
    Rtc = 0x34,
    /// Block DMA: the host's bus address.
    Ear = 0x3C,
    /// Block DMA: the address in card memory.
    Lar = 0x40,
    /// Block DMA: the number of bytes. A write starts it.
    DmaCtr = 0x44,
    /// Receive DMA: the next address to fill.
    Rmp = 0x48,
    /// Receive DMA: the buffer's last word. A write starts it.
    Rml = 0x4C,
    /// Send DMA: the first word.
    Smp = 0x50,
    /// Send DMA: the last word. A write starts it, and leaves the packet open.
    Sml = 0x54,
    /// Send DMA: the last word. A write starts it, and ends the packet.
    Smlt = 0x58,
    /// Send DMA: how many bytes of the first word to skip.
    Sa = 0x6C,
    /// Block DMA: 1 is from the host, 0 is to the host.
    DmaDir = 0x80,
    /// Block DMA: the burst sizes allowed.
    DmaSts = 0x84,
    /// The period after which a stuck link is reset.
    Timeout = 0x88,
    /// Link options, such as [`CRC_ENABLE`].
    Myrinet = 0x8C,
    /// The LED. The control program turns it off after each pass that found nothing to do.
    Led = 0x94,
    /// Link configuration, which depends on the chip's version.
    Version = 0x98,
    /// The phase of the chip's clocks.
    Clock = 0xFC,
}

/// The bits of ISR.
pub mod status {
    /// Receive DMA stored the end of a packet.
    pub const RECV_INT: u32 = 1 << 1;
    /// Receive DMA filled its buffer.
    pub const BUFF_INT: u32 = 1 << 2;
    /// Send DMA finished.
    pub const SEND_INT: u32 = 1 << 3;
    /// Block DMA finished.
    pub const DMA_INT: u32 = 1 << 4;
    /// The interval timer passed zero.
    pub const TIME_INT: u32 = 1 << 5;
    /// Where [`OVERRUN`] begins.
    pub const OVERRUN_SHIFT: u32 = 8;
    /// How many bytes of the last word received lie beyond the packet and its CRC.
    pub const OVERRUN: u32 = 3 << OVERRUN_SHIFT;
    /// The sender can take a new DMA.
    pub const SEND_RDY: u32 = 1 << 13;
    /// Eight signals, which the host raises and the processor clears.
    pub const LAN_SIG: u32 = 0xFF << 16;
    /// A signal that the processor raises and the host clears.
    pub const HOST_SIG: u32 = 1 << 30;
}
