//! The file format of a firmware image.
//!
//! | bytes | content (numbers are big-endian) |
//! | --- | --- |
//! | 8 | `PEEKWARP` |
//! | 4 | format version |
//! | 4 | CRC-32 of all that follows |
//! | 4 | version of the layout of card memory |
//! | 4, 4 | lengths of the program and of the notes |
//! | | the program, which is copied to card address 0 |
//! | | the notes: a line naming the compiler, then `START END NAME` for each function |

use std::fmt::Write;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

const MAGIC: &[u8] = b"PEEKWARP";
const FORMAT: u32 = 1;
const HEADER: usize = 28;
/// Where the bytes that the checksum covers begin.
const CHECKED: usize = 16;
/// No LANai 4 card has more memory than this.
const LIMIT: usize = 1 << 20;

/// A control program for the card's processor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Image {
    layout: u32,
    program: Vec<u8>,
    toolchain: String,
    functions: Vec<Function>,
}

/// A function in an [`Image`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Function {
    /// Its name in the source.
    pub name: String,
    /// Where its instructions lie.
    pub addresses: Range<u32>,
}

/// Why a file is not a usable [`Image`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ImageError {
    /// The file could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file is something else.
    #[error("not a Peekwarp firmware image")]
    NotAnImage,
    /// The file is larger than any card's memory.
    #[error("an image has at most {LIMIT} bytes")]
    TooLarge,
    /// The file has this version of the format.
    #[error("the image has format version {0}, and this driver reads version {FORMAT}")]
    Format(u32),
    /// The file ends early.
    #[error("the image is cut short: it has {found} bytes of {expected}")]
    CutShort {
        /// The file's length.
        found: u64,
        /// The length that it should have.
        expected: u64,
    },
    /// The content contradicts the header.
    #[error("the image is damaged: {0}")]
    Damaged(&'static str),
    /// The program lays out card memory otherwise than the driver does.
    #[error(
        "the image is for layout {found} of card memory, and this driver uses layout {expected}"
    )]
    Layout {
        /// The image's layout version.
        found: u32,
        /// The driver's.
        expected: u32,
    },
}

impl Image {
    /// Wraps a program, padded to whole words. `toolchain` and the names must be single lines.
    pub fn new(
        layout: u32,
        mut program: Vec<u8>,
        toolchain: String,
        functions: Vec<Function>,
    ) -> Self {
        program.resize(program.len().next_multiple_of(4), 0);
        Self {
            layout,
            program,
            toolchain,
            functions,
        }
    }

    /// Reads and checks an image file.
    pub fn read(path: &Path) -> Result<Self, ImageError> {
        let mut bytes = Vec::new();
        File::open(path)?
            .take(LIMIT as u64 + 1)
            .read_to_end(&mut bytes)?;
        Self::parse(&bytes)
    }

    /// Checks the bytes of an image file. Its layout is checked by [`Image::expect_layout`].
    pub fn parse(bytes: &[u8]) -> Result<Self, ImageError> {
        if !bytes.starts_with(MAGIC) && !MAGIC.starts_with(bytes) {
            return Err(ImageError::NotAnImage);
        }
        if bytes.len() > LIMIT {
            return Err(ImageError::TooLarge);
        }
        let found = bytes.len() as u64;
        let Some((header, body)) = bytes.split_first_chunk::<HEADER>() else {
            return Err(ImageError::CutShort {
                found,
                expected: HEADER as u64,
            });
        };
        let words = header[MAGIC.len()..].as_chunks().0;
        let [format, checksum, layout, program, notes] =
            std::array::from_fn(|i| u32::from_be_bytes(words[i]));
        if format != FORMAT {
            return Err(ImageError::Format(format));
        }
        let expected = HEADER as u64 + u64::from(program) + u64::from(notes);
        if found < expected {
            return Err(ImageError::CutShort { found, expected });
        }
        if found > expected {
            return Err(ImageError::Damaged("it is longer than its header says"));
        }
        if checksum != crc32fast::hash(&bytes[CHECKED..]) {
            return Err(ImageError::Damaged("its checksum is wrong"));
        }
        let (program, notes) = body.split_at(program as usize);
        let (toolchain, functions) =
            parse_notes(notes).ok_or(ImageError::Damaged("its notes cannot be read"))?;
        Ok(Self::new(layout, program.to_vec(), toolchain, functions))
    }

    /// The bytes of the image's file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut notes = format!("{}\n", self.toolchain);
        for Function { name, addresses } in &self.functions {
            let _ = writeln!(notes, "{:x} {:x} {name}", addresses.start, addresses.end);
        }
        let header = [
            FORMAT,
            0,
            self.layout,
            self.program.len() as u32,
            notes.len() as u32,
        ];
        let header = header.map(u32::to_be_bytes);
        let mut bytes = [
            MAGIC,
            header.as_flattened(),
            &self.program,
            notes.as_bytes(),
        ]
        .concat();
        let checksum = crc32fast::hash(&bytes[CHECKED..]);
        bytes[CHECKED - 4..CHECKED].copy_from_slice(&checksum.to_be_bytes());
        bytes
    }

    /// Refuses an image that was built for another layout of card memory.
    pub fn expect_layout(&self, expected: u32) -> Result<(), ImageError> {
        match self.layout {
            found if found == expected => Ok(()),
            found => Err(ImageError::Layout { found, expected }),
        }
    }

    /// The version of the layout of card memory that the program uses.
    pub fn layout(&self) -> u32 {
        self.layout
    }

    /// What goes into card memory from address 0: a whole number of words.
    pub fn program(&self) -> &[u8] {
        &self.program
    }

    /// The versions of the tools that built the program.
    pub fn toolchain(&self) -> &str {
        &self.toolchain
    }

    /// The program's functions, by address.
    pub fn functions(&self) -> &[Function] {
        &self.functions
    }
}

fn parse_notes(notes: &[u8]) -> Option<(String, Vec<Function>)> {
    let mut lines = str::from_utf8(notes).ok()?.lines();
    let toolchain = lines.next()?.to_owned();
    let function = |line: &str| {
        let mut fields = line.splitn(3, ' ');
        let mut address = || u32::from_str_radix(fields.next()?, 16).ok();
        let addresses = address()?..address()?;
        Some(Function {
            addresses,
            name: fields.next()?.to_owned(),
        })
    };
    Some((toolchain, lines.map(function).collect::<Option<_>>()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Image {
        let function = Function {
            name: "<A as B>::c".into(),
            addresses: 4..12,
        };
        Image::new(7, (1..=13).collect(), "rustc 1.2".into(), vec![function])
    }

    #[test]
    fn an_image_reads_back() {
        let image = Image::parse(&sample().to_bytes()).unwrap();
        assert_eq!(image, sample());
        assert_eq!(image.program().len(), 16);
        assert!(image.expect_layout(7).is_ok());
        assert!(matches!(
            image.expect_layout(8),
            Err(ImageError::Layout { found: 7, .. })
        ));
    }

    #[test]
    fn every_truncation_is_called_one() {
        let bytes = sample().to_bytes();
        for length in 0..bytes.len() {
            assert!(matches!(
                Image::parse(&bytes[..length]),
                Err(ImageError::CutShort { .. })
            ));
        }
    }

    #[test]
    fn every_flipped_bit_is_noticed() {
        for bit in 0..sample().to_bytes().len() * 8 {
            let mut bytes = sample().to_bytes();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(Image::parse(&bytes).is_err(), "bit {bit}");
        }
    }
}
