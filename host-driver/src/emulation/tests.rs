//! Each rule of the board, on a virtual clock and with no processor.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use peekwarp_firmware::registers::Register::{self, *};
use peekwarp_firmware::registers::status::*;
use peekwarp_firmware::registers::{CRC_ENABLE, ISR_OFFSET, LINK_VERSION};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::{Board, Memory, RegisterWindow};
use crate::wire::MAX_FRAME;
use crate::{Result, Wire};

const HOST: u32 = 0x2000_0000;
/// Where the tests receive packets.
const BUFFER: u32 = 0x2_0000;

/// A wire that gives back what it is sent.
#[derive(Clone, Default)]
struct Echo(Arc<Mutex<VecDeque<Vec<u8>>>>);

impl Wire for Echo {
    fn send(&mut self, _: u32, packet: &[u8]) -> Result<()> {
        assert!(packet.len() <= MAX_FRAME);
        self.0.lock().unwrap().push_back(packet.to_vec());
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        let frame = self.0.lock().unwrap().pop_front();
        Ok(frame.map(|frame| {
            buffer[..frame.len()].copy_from_slice(&frame);
            frame.len()
        }))
    }
}

fn board_on(wire: &Echo, rank: u32) -> Board {
    let [sram, host] = [(); 2].map(|()| Memory::anonymous(256 << 10).unwrap());
    let mut board = Board::new(sram, host, HOST, rank, Box::new(wire.clone()));
    board.write(Myrinet, CRC_ENABLE).unwrap();
    board
}

fn board() -> Board {
    board_on(&Echo::default(), 0)
}

/// Makes each write, and lets the engines work after it.
fn play(board: &mut Board, writes: &[(Register, u32)]) -> Result<()> {
    writes.iter().try_for_each(|&(register, value)| {
        board.write(register, value)?;
        board.status().map(drop)
    })
}

#[track_caller]
fn refuses(board: &mut Board, writes: &[(Register, u32)], reason: &str) {
    let (last, earlier) = writes.split_last().unwrap();
    play(board, earlier).unwrap();
    let error = play(board, &[*last]).unwrap_err().to_string();
    assert!(error.contains(reason), "{error}");
}

fn send(board: &mut Board, packet: &[u8]) {
    board.sram().write(0, packet);
    play(board, &[(Smp, 0), (Smlt, packet.len() as u32 - 4)]).unwrap();
}

/// The next packet, and whether it is intact.
fn receive(board: &mut Board) -> Option<(Vec<u8>, bool)> {
    board.advance(Duration::ZERO);
    play(board, &[(Rmp, BUFFER), (Rml, 2 * BUFFER - 4)]).unwrap();
    let status = Some(board.status().unwrap()).filter(|status| status & RECV_INT != 0)?;
    let length = board.read(Rmp).unwrap() - BUFFER - ((status & OVERRUN) >> OVERRUN_SHIFT);
    let mut packet = vec![0; length as usize];
    board.sram().read(BUFFER, &mut packet);
    let is_intact = packet.pop() == Some(0);
    Some((packet, is_intact))
}

fn packet(length: usize, seed: usize) -> Vec<u8> {
    (0..length).map(|i| ((i + seed) % 127) as u8).collect()
}

#[test]
fn the_link_needs_version_over_10_ms_and_its_crc() {
    for transfer in [
        [(Smp, 0), (Sml, 0)],
        [(Smp, 0), (Smlt, 0)],
        [(Rmp, 0), (Rml, 0)],
    ] {
        let mut board = board();
        board.reset();
        board.advance(Duration::from_millis(50));
        refuses(&mut board, &transfer, "before Version was written");
        board.write(Version, LINK_VERSION).unwrap();
        board.advance(Duration::from_millis(60));
        refuses(&mut board, &transfer, "within 10 ms");
        board.advance(Duration::from_micros(60_001));
        refuses(&mut board, &transfer, "before its CRC was enabled");
        board.write(Myrinet, CRC_ENABLE).unwrap();
        play(&mut board, &transfer).unwrap();
    }
}

#[test]
fn a_value_of_unknown_effect_is_refused() {
    for write in [
        (Version, 0),
        (Myrinet, 3),
        (Timeout, 4),
        (DmaSts, 16),
        (DmaDir, 2),
        (Sa, 4),
    ] {
        refuses(&mut board(), &[write], "does is not known");
    }
    refuses(&mut board(), &[(Clock, 0x9044_9044)], "only the host");
}

#[test]
fn a_transfer_relies_on_no_register_of_unknown_content() {
    let block = [(Ear, HOST), (Lar, 0), (DmaDir, 0), (DmaCtr, 4)];
    for (writes, missing) in [
        (vec![(Smlt, 0)], "Smp"),
        (vec![(Smp, 0), (Sml, 0), (Smlt, 4)], "Smp"),
        (vec![(Rml, 0)], "Rmp"),
        (vec![(Ear, HOST), (Lar, 0), (DmaCtr, 4)], "DmaDir"),
        ([&block[..], &[(Lar, 0), (DmaCtr, 4)]].concat(), "Ear"),
        ([&block[..], &[(Ear, HOST), (DmaCtr, 4)]].concat(), "Lar"),
    ] {
        refuses(&mut board(), &writes, &format!("a write to {missing}"));
    }
}

#[test]
fn a_reset_leaves_no_zeros_to_count_on() {
    let mut board = board();
    board.reset();
    let events = RECV_INT | BUFF_INT | SEND_INT | DMA_INT | TIME_INT;
    assert_eq!(board.status().unwrap(), events | SEND_RDY);
    assert!(
        [Eimr, It, Rmp, Rml]
            .iter()
            .all(|&it| board.read(it).is_err())
    );
    let start = board.read(Rtc).unwrap();
    board.advance(Duration::from_millis(100));
    assert!(board.read(Rtc).unwrap() < start);
}

#[test]
fn block_dma_moves_at_most_16_kib() {
    let block = |bytes| [(Ear, HOST), (Lar, 0), (DmaDir, 0), (DmaCtr, bytes)];
    play(&mut board(), &block(16_384)).unwrap();
    refuses(&mut board(), &block(16_388), "longer than the 16384");
    refuses(&mut board(), &block(0), "misaligned, empty");
}

#[test]
fn a_program_may_wait_for_the_count_of_block_dma() {
    let mut board = board();
    board.set_latency(2);
    play(&mut board, &[(Ear, HOST), (Lar, 0), (DmaDir, 0)]).unwrap();
    board.write(DmaCtr, 8).unwrap();
    assert_eq!([(); 3].map(|()| board.read(DmaCtr).unwrap()), [8, 8, 0]);
}

#[test]
fn a_board_is_not_idle_while_a_packet_waits_for_a_slow_receive() {
    let mut board = board();
    send(&mut board, &packet(8, 0));
    board.set_latency(1);
    play(&mut board, &[(Rmp, BUFFER), (Rml, BUFFER + 64)]).unwrap();
    board.write(Led, 0).unwrap();
    assert!(!board.take_idle());
    assert_eq!(board.status().unwrap() & RECV_INT, RECV_INT);
}

#[test]
fn block_dma_waits_for_bus_mastering() {
    let mut board = board();
    board.set_bus_master(false);
    let block = [(Ear, HOST), (Lar, 0), (DmaDir, 0), (DmaCtr, 4)];
    play(&mut board, &block).unwrap();
    assert_eq!(board.status().unwrap() & DMA_INT, 0);
    board.set_bus_master(true);
    assert_eq!(board.status().unwrap() & DMA_INT, DMA_INT);
}

#[test]
fn eimr_and_rml_read_as_written() {
    let mut board = board();
    play(&mut board, &[(Eimr, HOST_SIG), (Rmp, 0), (Rml, 64)]).unwrap();
    assert_eq!(
        [Eimr, Rml].map(|it| board.read(it).unwrap()),
        [HOST_SIG, 64]
    );
}

#[test]
fn the_bytes_after_a_packets_crc_are_not_zero() {
    let mut board = board();
    send(&mut board, &packet(8, 0));
    assert_eq!(receive(&mut board), Some((packet(8, 0), true)));
    assert_eq!(board.sram().get(BUFFER + 8), 0x00A5_A5A5);
}

#[test]
fn a_route_that_the_switch_cannot_follow_is_reported() {
    for route in [0x8181_8181, 0xC100_0000] {
        let mut board = board();
        board.sram().set(0, route);
        refuses(
            &mut board,
            &[(Smp, 0), (Smlt, 4)],
            "cannot follow the route",
        );
    }
}

#[test]
fn packets_of_any_length_arrive() {
    let mut board = board();
    for length in [4, 1532, 1536, 2044, 2048, 8192, 8436, 120_000, 4] {
        send(&mut board, &packet(length, length));
        assert!(receive(&mut board) == Some((packet(length, length), true)));
    }
}

#[test]
fn a_packet_that_never_ends_is_refused() {
    let pieces = [[(Smp, 0), (Sml, (256 << 10) - 4)]; 5];
    refuses(&mut board(), pieces.as_flattened(), "has gone on for over");
}

#[test]
fn long_packets_of_two_senders_do_not_mix() {
    let wire = Echo::default();
    for rank in [0, 1] {
        send(&mut board_on(&wire, rank), &packet(2000, rank as usize));
    }
    wire.0.lock().unwrap().swap(1, 2);
    let mut board = board_on(&wire, 2);
    for rank in [0, 1] {
        assert!(receive(&mut board) == Some((packet(2000, rank), true)));
    }
}

#[test]
fn no_long_packet_arrives_intact_unless_it_was_sent() {
    // Which of the six frames of two packets arrive, in which order.
    let frames = proptest::collection::vec(0..6usize, 0..12);
    let config = Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    let test = |order: Vec<usize>| {
        let wire = Echo::default();
        let (mut board, sent) = (board_on(&wire, 0), [0, 1].map(|seed| packet(3000, seed)));
        sent.iter().for_each(|packet| send(&mut board, packet));
        let frames = std::mem::take(&mut *wire.0.lock().unwrap());
        // The first packet comes once more at the end, whole.
        let arriving = order.into_iter().chain(0..3).map(|i| frames[i].clone());
        wire.0.lock().unwrap().extend(arriving);
        let arrived: Vec<_> = std::iter::from_fn(|| receive(&mut board)).collect();
        assert!(
            arrived
                .iter()
                .all(|(it, intact)| sent.contains(it) == *intact)
        );
        assert!(arrived.last() == Some(&(sent[0].clone(), true)));
        Ok(())
    };
    TestRunner::new(config).run(&frames, test).unwrap();
}

#[test]
fn any_piece_gives_a_packet_or_none() {
    let mut sample = [0, 0, 12].map(u32::to_le_bytes).concat();
    sample.extend(packet(8, 0));
    sample.extend(crc32fast::hash(&packet(8, 0)).to_le_bytes());
    peekwarp_fuzz::check(&[&sample], |piece| {
        let (wire, mut frame) = (Echo::default(), piece.to_vec());
        frame.truncate(MAX_FRAME - 4);
        frame.extend((!crc32fast::hash(&frame)).to_le_bytes());
        wire.0.lock().unwrap().push_back(frame);
        receive(&mut board_on(&wire, 0)) == Some((packet(8, 0), true))
    });
}

/// A board, and the memory in which the host sees its registers.
struct Seen {
    board: Board,
    window: RegisterWindow,
    memory: Memory,
}

impl Seen {
    fn new() -> Self {
        let memory = Memory::anonymous(256).unwrap();
        Self {
            board: board(),
            window: RegisterWindow::new(memory.clone()),
            memory,
        }
    }

    /// The host makes `writes`, by offset, and the board notices them at `milliseconds`.
    fn after(&mut self, writes: &[(u32, u32)], milliseconds: u64) -> Result<&Memory> {
        for &(offset, value) in writes {
            self.memory.set(offset, value);
        }
        let now = Duration::from_millis(milliseconds);
        self.window.exchange(&mut self.board, now)?;
        Ok(&self.memory)
    }

    fn status_after(&mut self, writes: &[(u32, u32)]) -> u32 {
        self.after(writes, 0).unwrap().get(ISR_OFFSET) & !SEND_RDY
    }
}

#[test]
fn each_side_raises_its_signals_and_the_other_clears_them() {
    let mut card = Seen::new();
    card.board.clear_status(!0);
    assert_eq!(card.status_after(&[]), HOST_SIG);
    assert_eq!(card.status_after(&[(ISR_OFFSET, !0)]), LAN_SIG);
    card.board.clear_status(LAN_SIG);
    assert_eq!(card.status_after(&[]), 0);
}

#[test]
fn the_host_and_the_processor_share_the_registers() {
    let mut card = Seen::new();
    card.board.write(Smp, 0x1234).unwrap();
    let shown = card.after(&[(Eimr as u32, HOST_SIG)], 1).unwrap();
    assert_eq!([Smp, Rtc].map(|it| shown.get(it as u32)), [0x1234, 2000]);
    assert_eq!(card.board.read(Eimr).unwrap(), HOST_SIG);
    let error = card.after(&[(0x38, 0)], 1).unwrap_err();
    assert!(error.to_string().contains("offset 0x38"), "{error}");
}

#[test]
fn the_host_can_drive_the_packet_interface() {
    let mut card = Seen::new();
    let writes = [(Smp, 0), (Smlt, 0), (Rmp, BUFFER), (Rml, BUFFER + 64)];
    for word in [1, 2] {
        card.board.sram().set(0, word);
        let status = card.status_after(&writes.map(|(it, value)| (it as u32, value)));
        assert_eq!(status, SEND_INT | RECV_INT | OVERRUN);
        assert_eq!(card.memory.get(Rmp as u32), BUFFER + 8);
        assert_eq!(card.board.sram().get(BUFFER), word);
    }
}

#[test]
fn a_board_that_looks_late_does_not_blame_a_host_that_waited() {
    let version = [(Version as u32, LINK_VERSION)];
    let receive = [(Rmp, 0), (Rml, 0)];
    let mut card = Seen::new();
    card.after(&version, 9).unwrap();
    refuses(&mut card.board, &receive, "within 10 ms");
    card.after(&version, 30).unwrap();
    play(&mut card.board, &receive).unwrap();
}
