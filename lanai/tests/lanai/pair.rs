//! Two stepped cards on one thread and one virtual clock.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use peekwarp_driver::emulation::{Board, Memory, Processor};
use peekwarp_driver::{Faults, Image, Kind, Link, Options, Port, Result, SteppedCard, Wire};
use peekwarp_lanai::{CARD_MEMORY, Lanai};

pub const EVENT: Kind = Kind::timestamped(0);

/// The bytes of a timestamped message.
pub fn event(time: f64, target: u32, length: usize) -> Vec<u8> {
    let mut bytes = [&time.to_le_bytes()[..], &target.to_le_bytes()].concat();
    bytes.extend((bytes.len()..length).map(|i| (i * 7 + length) as u8));
    bytes
}

/// Where the image's `peek` lies.
pub fn peek(image: &Image) -> Range<u32> {
    let peek = image
        .functions()
        .iter()
        .find(|function| function.name.ends_with("::peek"));
    peek.expect("`peek` is a function").addresses.clone()
}

pub struct Pair {
    pub cards: Vec<SteppedCard>,
    /// By node, and then by port.
    pub ports: Vec<Vec<Port>>,
    pub microseconds: Arc<AtomicU64>,
}

impl Pair {
    pub fn new(processors: [Box<dyn Processor>; 2], options: &Options, faults: &Faults) -> Self {
        let (frames, microseconds) = (Arc::default(), Arc::<AtomicU64>::default());
        let options = options.clone().card_memory(CARD_MEMORY);
        let open = |(rank, processor)| {
            let link = Link::custom(
                rank,
                2,
                Cable {
                    rank,
                    frames: Arc::clone(&frames),
                },
            );
            let link = link.with_processor(processor).with_faults(faults);
            let now = microseconds.clone();
            SteppedCard::new(link, &options, move || {
                Duration::from_micros(now.load(Relaxed))
            })
            .unwrap()
        };
        let (cards, ports) = (0..).zip(processors).map(open).unzip();
        Self {
            cards,
            ports,
            microseconds,
        }
    }

    /// Lets time pass, and then runs each card until it is idle.
    pub fn advance(&self, microseconds: u64) {
        self.microseconds.fetch_add(microseconds, Relaxed);
        self.cards.iter().for_each(|card| card.step().unwrap());
    }
}

struct Cable {
    rank: u32,
    frames: Arc<Mutex<[VecDeque<Vec<u8>>; 2]>>,
}

impl Wire for Cable {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        self.frames.lock().unwrap()[to as usize].push_back(packet.to_vec());
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        let frame = self.frames.lock().unwrap()[self.rank as usize].pop_front();
        Ok(frame
            .inspect(|frame| buffer[..frame.len()].copy_from_slice(frame))
            .map(|f| f.len()))
    }
}

/// A LANai that can be watched, and made to run one instruction at a time.
#[derive(Clone)]
pub struct Probe(Arc<Mutex<Probed>>);

pub struct Probed {
    pub lanai: Lanai,
    pub sram: Option<Memory>,
    /// How many instructions it may execute, if it is not running freely.
    pub allowance: Option<u32>,
}

impl Probe {
    pub fn new(image: &Image) -> Self {
        let lanai = Lanai::new(image).unwrap();
        Self(Arc::new(Mutex::new(Probed {
            lanai,
            sram: None,
            allowance: None,
        })))
    }

    pub fn get(&self) -> MutexGuard<'_, Probed> {
        self.0.lock().unwrap()
    }

    pub fn sram(&self) -> Memory {
        self.get().sram.clone().unwrap()
    }

    pub fn pc(&self) -> u32 {
        self.get().lanai.cpu().pc()
    }

    /// Executes one instruction on `card`, and stops there.
    pub fn step(&self, card: &SteppedCard) {
        self.get().allowance = Some(1);
        card.step().unwrap();
    }
}

impl Processor for Probe {
    fn run(&mut self, board: &mut Board) -> Result<bool> {
        let Probed {
            lanai,
            sram,
            allowance,
        } = &mut *self.get();
        sram.get_or_insert_with(|| board.sram().clone());
        let Some(allowance) = allowance else {
            return lanai.run(board);
        };
        (0..std::mem::take(allowance)).try_for_each(|_| lanai.step(board))?;
        Ok(false)
    }
}
