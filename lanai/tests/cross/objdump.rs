//! The decoder agrees with LLVM's on the encodings that both chips share.

use std::fs;

use peekwarp_lanai::Disassembly;
use peekwarp_lanai::cross::Tool;

use crate::random::Random;
use crate::tools;

/// What `llvm-objdump` makes of each word.
pub fn llvm(words: &[u32]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let source: String = words.iter().map(|word| format!(".long {word}\n")).collect();
    fs::write(folder.path().join("words.s"), source).unwrap();
    let run = |tool, arguments: &str| {
        let mut command = tools()
            .command(tool)
            .unwrap_or_else(|error| panic!("{error}"));
        let done = command
            .args(arguments.split(' '))
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(
            done.status.success(),
            "{}",
            String::from_utf8_lossy(&done.stderr)
        );
        String::from_utf8(done.stdout).unwrap()
    };
    run(
        Tool::Assembler,
        "-triple=lanai -filetype=obj words.s -o words.o",
    );
    let listing = run(
        Tool::Objdump,
        "-dz --no-show-raw-insn --no-leading-addr words.o",
    );
    let lines = listing
        .lines()
        .skip_while(|line| !line.ends_with("<.text>:"))
        .skip(1);
    let lines: Vec<_> = lines
        .map(|line| {
            line.split_whitespace()
                .filter(|part| !part.starts_with("<.text"))
                .collect::<Vec<_>>()
                .join(" ")
        })
        .collect();
    assert_eq!(lines.len(), words.len());
    lines
}

/// A random word, with the bits that the LANai 4 ignores set as LLVM expects them.
fn shared_encoding(random: &mut Random) -> u32 {
    const J: u32 = 0xf8;
    // Sparse words reach r0, zero offsets and the aliases.
    let sparse = random.next() & random.next() | 0xf003_0000;
    let word = random.next() & if random.next() & 1 == 0 { !0 } else { sparse };
    let shift = word >> 8 & 7 == 7;
    let word = match word >> 28 {
        // An access through a shift is always a word wide.
        10 | 11 if shift => word & !0x3e | 2,
        12 if shift => word & !0x38,
        10..=12 => word & !J,
        _ => word,
    };
    match word >> 28 {
        // A store extends nothing.
        11 => word & !1,
        15 if word & 0x3_a000 == 0x3_2000 => word & !0x1000,
        // Predication is not shared.
        12 => word & !0x1_0007,
        _ => word,
    }
}

/// Whether LLVM has no such format (RRR), or prints an alias that hides the fields.
fn is_comparable(word: u32) -> bool {
    let or_into_pc = word & 0xff82_0700 == 0xc100_0500;
    word >> 28 != 13 && !(2..=6).contains(&word) && !or_into_pc
}

#[test]
fn random_encodings_read_the_same() {
    let mut random = Random(1);
    let words: Vec<u32> = (0..200_000)
        .map(|_| shared_encoding(&mut random))
        .filter(|&word| is_comparable(word) && !Disassembly(word).to_string().starts_with(".long"))
        .collect();
    for format in (0..16).filter(|&format| format != 13) {
        assert!(
            words.iter().filter(|&word| word >> 28 == format).count() > 1000,
            "{format}"
        );
    }
    let differences: Vec<_> = std::iter::zip(&words, llvm(&words))
        .filter(|(word, theirs)| Disassembly(**word).to_string() != *theirs)
        .map(|(word, theirs)| format!("{word:08x}: {} | {theirs}", Disassembly(*word)))
        .collect();
    assert!(
        differences.is_empty(),
        "{} differ, first {}",
        differences.len(),
        differences[0]
    );
}
