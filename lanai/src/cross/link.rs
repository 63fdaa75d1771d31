//! Lays out one ELF object from address 0. LLVM's linker does not know the Lanai.

use std::collections::HashMap;

use object::read::elf::ElfFile32;
use object::{
    BigEndian, Object, ObjectSection, ObjectSymbol, Relocation, RelocationFlags, RelocationTarget,
    SectionIndex, SectionKind, SymbolKind,
};
use peekwarp_driver::Function;

use super::BuildError;
use crate::instruction::decode;

type Elf<'a> = ElfFile32<'a, BigEndian>;

pub(super) struct Linked {
    /// Code and data. The variables that start as zero follow, and the loader clears those.
    pub program: Vec<u8>,
    pub functions: Vec<Function>,
}

impl From<object::Error> for BuildError {
    fn from(error: object::Error) -> Self {
        Self::Link(error.to_string())
    }
}

/// Links what the section `.text` reaches, which must fit in `room` bytes.
pub(super) fn link(object: &[u8], room: u32) -> Result<Linked, BuildError> {
    let elf = Elf::parse(object)?;
    let mut sections = reachable(&elf)?
        .into_iter()
        .map(|index| elf.section_by_index(index))
        .collect::<Result<Vec<_>, _>>()?;
    sections.sort_by_key(|section| (section.kind() != SectionKind::Text, section.kind().is_bss()));

    let mut addresses = HashMap::new();
    let mut end = 0u64;
    for section in &sections {
        end = end.next_multiple_of(section.align().max(1));
        addresses.insert(section.index(), end as u32);
        end += section.size();
    }
    if end > room.into() {
        return Err(BuildError::Link(format!(
            "the program needs {end} bytes, and has {room}"
        )));
    }

    let mut program = Vec::new();
    for section in sections.iter().filter(|section| !section.kind().is_bss()) {
        let start = addresses[&section.index()] as usize;
        program.resize(start, 0);
        program.extend(section.data()?);
        for (offset, relocation) in section.relocations() {
            let (home, value) = target(&elf, &relocation)?;
            let bits = field(&relocation, addresses[&home].wrapping_add(value))?;
            let word = program[start + offset as usize..].iter_mut();
            word.zip(bits.to_be_bytes())
                .for_each(|(byte, bits)| *byte |= bits);
        }
        if section.kind() == SectionKind::Text {
            finish_code(&mut program[start..], start)?;
        }
    }
    Ok(Linked {
        program,
        functions: functions(&elf, &addresses),
    })
}

/// The sections in use, in the order in which they are first referred to.
fn reachable(elf: &Elf) -> Result<Vec<SectionIndex>, BuildError> {
    let entry = elf
        .section_by_name(".text")
        .filter(|section| section.size() > 0);
    let mut found = vec![
        entry
            .ok_or(BuildError::Link("there is no start-up code".into()))?
            .index(),
    ];
    let mut visited = 0;
    while let Some(&index) = found.get(visited) {
        for (_, relocation) in elf.section_by_index(index)?.relocations() {
            let (home, _) = target(elf, &relocation)?;
            if !found.contains(&home) {
                found.push(home);
            }
        }
        visited += 1;
    }
    Ok(found)
}

/// The section that a relocation points into, and the offset there.
fn target(elf: &Elf, relocation: &Relocation) -> Result<(SectionIndex, u32), BuildError> {
    let RelocationTarget::Symbol(index) = relocation.target() else {
        return Err(BuildError::Link("a relocation has no symbol".into()));
    };
    let symbol = elf.symbol_by_index(index)?;
    let Some(home) = symbol.section_index() else {
        return Err(BuildError::Link(format!(
            "nothing defines `{}`",
            symbol.name()?
        )));
    };
    Ok((
        home,
        symbol.address().wrapping_add_signed(relocation.addend()) as u32,
    ))
}

/// The bits that put `value` into the relocated word.
fn field(relocation: &Relocation, value: u32) -> Result<u32, BuildError> {
    const R_LANAI_21: u32 = 1;
    const R_LANAI_25: u32 = 3;
    const R_LANAI_32: u32 = 4;
    const R_LANAI_HI16: u32 = 5;
    const R_LANAI_LO16: u32 = 6;
    match relocation.flags() {
        RelocationFlags::Elf { r_type: R_LANAI_21 } => {
            Ok((value & 0x1f_0000) << 2 | value & 0xffff)
        }
        RelocationFlags::Elf { r_type: R_LANAI_25 } => Ok(value & 0x01ff_fffc),
        RelocationFlags::Elf { r_type: R_LANAI_32 } => Ok(value),
        RelocationFlags::Elf {
            r_type: R_LANAI_HI16,
        } => Ok(value >> 16),
        RelocationFlags::Elf {
            r_type: R_LANAI_LO16,
        } => Ok(value & 0xffff),
        other => Err(BuildError::Link(format!("unknown relocation {other:?}"))),
    }
}

/// Gives each access an encoding that is certain, and checks that the chip has every instruction.
fn finish_code(code: &mut [u8], start: usize) -> Result<(), BuildError> {
    for (address, bytes) in (start..).step_by(4).zip(code.as_chunks_mut().0) {
        let word = with_certain_indexing(u32::from_be_bytes(*bytes));
        decode(word).map_err(|reason| BuildError::Link(format!("at {address:#x}, {reason}")))?;
        *bytes = word.to_be_bytes();
    }
    Ok(())
}

/// LLVM encodes a zero offset with P = Q = 0, which no LANai 4 program is known to use. Setting P
/// adds the zero.
fn with_certain_indexing(word: u32) -> u32 {
    const RM: u32 = 0x8000_0000;
    const RRM: u32 = 0xa000_0000;
    const SPLS: u32 = 0xf003_0000;
    if word & 0xe003_ffff == RM || word & 0xe003_ff00 == RRM {
        word | 1 << 17
    } else if word & 0xf003_8fff == SPLS {
        word | 1 << 11
    } else {
        word
    }
}

fn functions(elf: &Elf, addresses: &HashMap<SectionIndex, u32>) -> Vec<Function> {
    let mut functions: Vec<_> = elf
        .symbols()
        .filter(|symbol| symbol.kind() == SymbolKind::Text)
        .filter_map(|symbol| {
            let name = symbol.name().ok().filter(|name| !name.starts_with(".L"))?;
            let start = addresses.get(&symbol.section_index()?)? + symbol.address() as u32;
            let name = format!("{:#}", rustc_demangle::demangle(name));
            Some(Function {
                name,
                addresses: start..start + symbol.size() as u32,
            })
        })
        .collect();
    functions.sort_by_key(|function| function.addresses.start);
    functions.dedup_by_key(|function| function.addresses.start);
    functions
}
