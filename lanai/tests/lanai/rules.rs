//! Rules of the hardware that the control program keeps, and that the board cannot refuse it.

use peekwarp_driver::emulation::{Board, NativeProcessor, Processor};
use peekwarp_driver::{Address, Faults, Options, Result};
use peekwarp_firmware::packet::{FIRST_SEQUENCE, TYPE, VERSION};
use peekwarp_firmware::registers::{CRC_ENABLE, Register};
use peekwarp_lanai::Lanai;

use crate::image;
use crate::pair::{EVENT, Pair, event};

/// Does something to the board before each run of a processor.
struct Before<F, P>(F, P);

impl<F: FnMut(&mut Board) -> Result<()> + Send, P: Processor> Processor for Before<F, P> {
    fn run(&mut self, board: &mut Board) -> Result<bool> {
        self.0(board)?;
        self.1.run(board)
    }
}

/// Sends a message from node 0 to node 1, and gives how many packets that found damaged.
fn deliver(processors: [Box<dyn Processor>; 2]) -> u32 {
    let mut pair = Pair::new(processors, &Options::new(), &Faults::default());
    let to = Address {
        machine: 1,
        port: 0,
    };
    let message = event(1.0, 0, 40);
    pair.ports[0][0].send(EVENT, to, &message).unwrap();
    pair.ports[0][0].flush().unwrap();
    pair.advance(10);
    assert_eq!(pair.ports[1][0].receive(EVENT).unwrap().bytes, message);
    pair.cards[1].counters().damaged
}

/// The board cannot ask for this, since the first release wrote the direction only once.
#[test]
fn each_block_dma_sets_its_direction() {
    let forget = |board: &mut Board| board.write(Register::DmaDir, 1);
    let receiver = Before(forget, Lanai::new(&image()).unwrap());
    let sender = Box::<NativeProcessor>::default();
    assert_eq!(deliver([sender, Box::new(receiver)]), 0);
}

#[test]
fn foreign_truncated_and_joined_packets_are_dropped() {
    const SPARE: u32 = 0x1000;
    // If one of these were accepted, it would take the sequence number of the message.
    let packet = |kind: u32, words: usize| {
        let (tag, ports) = (kind << 16 | VERSION << 8, 1 << 24 | 1 << 16 | 8);
        let mut packet = vec![tag, 1, FIRST_SEQUENCE, FIRST_SEQUENCE, ports, 4, 0];
        packet.resize(words, 0);
        packet
    };
    let mut packets = vec![
        // A mapper's probe, and the longest packet of Myricom's firmware.
        packet(0x0007, 7),
        packet(0x0005, 8436 / 4),
        packet(TYPE, 6),
        packet(TYPE, 7).repeat(2),
    ];
    let send = move |board: &mut Board| {
        for packet in packets.drain(..) {
            let bytes: Vec<_> = packet.into_iter().flat_map(u32::to_be_bytes).collect();
            board.sram().write(SPARE, &bytes);
            board.write(Register::Myrinet, CRC_ENABLE)?;
            board.write(Register::Smp, SPARE)?;
            board.write(Register::Smlt, SPARE + bytes.len() as u32 - 4)?;
            board.status()?;
        }
        Ok(())
    };
    let sender = Before(send, NativeProcessor::default());
    let receiver = Lanai::new(&image()).unwrap();
    assert_eq!(deliver([Box::new(sender), Box::new(receiver)]), 4);
}
