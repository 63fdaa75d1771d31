//! The image's shape, and how a bad one fails.

use peekwarp_driver::{Address, Function, Image, Link, Options, SteppedCard};
use peekwarp_firmware::layout;
use peekwarp_lanai::{Lanai, Listing};

use crate::image;
use crate::pair::{EVENT, Pair, event, peek};

#[test]
fn peek_takes_at_most_40_instructions() {
    let (image, listing) = (image(), Listing(&image()).to_string());
    let peek = peek(&image);
    let lines = listing
        .lines()
        .skip_while(|line| !line.ends_with("::peek:"))
        .skip(1);
    let lines: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    assert_eq!(lines.len(), peek.len() / 4);
    assert!(lines.len() <= 40, "{listing}");
    // With no loop and no call, its length bounds every path.
    for (address, line) in peek.clone().step_by(4).zip(lines) {
        if let [_, _, mnemonic, target, ..] = line.split_whitespace().collect::<Vec<_>>()[..]
            && mnemonic.starts_with('b')
        {
            let target = u32::from_str_radix(&target[2..], 16).unwrap();
            assert!((address + 4..peek.end).contains(&target), "{line}");
        }
    }
}

/// Why a card with this program cannot start.
fn failure(layout: u32, program: &[u32], functions: Vec<Function>) -> String {
    let program = program.iter().flat_map(|word| word.to_be_bytes()).collect();
    let started =
        Lanai::new(&Image::new(layout, program, "none".into(), functions)).and_then(|lanai| {
            let link = Link::loopback(1)?.remove(0).with_processor(Box::new(lanai));
            SteppedCard::new(link, &Options::new(), Default::default)
        });
    started.unwrap_err().to_string()
}

#[test]
fn a_bad_program_fails_the_card_with_the_reason() {
    const VERSION: u32 = layout::VERSION;
    let abort = Function {
        name: "abort".into(),
        addresses: 0..8,
    };
    let (store_to_cks, start_dma) = (0x9002_ff38, 0x9002_ff44);
    for (message, expected) in [
        (
            failure(VERSION + 1, &[1], vec![]),
            "the image is for layout",
        ),
        (
            failure(VERSION, &[1; 9000], vec![]),
            "larger than 32768 bytes",
        ),
        (failure(VERSION, &[0xe000_0000, 1], vec![abort]), "panicked"),
        (
            failure(VERSION, &[1, store_to_cks], vec![]),
            "0x4: the special register at offset 0x38",
        ),
        (
            failure(VERSION, &[1, 1, start_dma], vec![]),
            "0x8: the card was misused",
        ),
    ] {
        assert!(message.contains(expected), "{message}");
    }
}

/// The image of the first release.
pub fn released() -> Image {
    Image::parse(include_bytes!(
        "../../../tests/data/files-format-1/firmware.img"
    ))
    .unwrap()
}

#[test]
fn the_first_released_image_works_with_this_driver_and_this_image() {
    let images = [released(), image()];
    let processors = images.map(|image| Box::new(Lanai::new(&image).unwrap()) as _);
    let faults = "loss=0.05".parse().unwrap();
    let mut pair = Pair::new(processors, &Options::new(), &faults);
    let message = event(1.0, 0, 300_000);
    for (port, machine) in pair.ports.iter_mut().flatten().zip([1, 0]) {
        port.send(EVENT, Address { machine, port: 0 }, &message)
            .unwrap();
    }
    let mut arrived = 0;
    for _ in 0..2000 {
        pair.advance(500);
        for port in pair.ports.iter_mut().flatten() {
            port.flush().unwrap();
            arrived += u32::from(port.receive(EVENT).is_some_and(|it| it.bytes == message));
        }
    }
    assert_eq!(arrived, 2);
}
