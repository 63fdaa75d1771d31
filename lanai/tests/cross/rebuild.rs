//! The committed image is what the source builds.

use std::process::Command;

use peekwarp_lanai::{Disassembly, cross};

use crate::{image, objdump, root, tools};

#[test]
fn equal_tools_give_the_committed_bytes() {
    let (rebuilt, committed) = (image(), peekwarp_lanai::image());
    assert_eq!(rebuilt.layout(), committed.layout());
    if rebuilt.toolchain() == committed.toolchain() {
        let same = rebuilt.to_bytes() == include_bytes!("../../firmware.img");
        assert!(
            same,
            "lanai/firmware.img is out of date: run `peekwarp firmware build`"
        );
    } else {
        eprintln!(
            "the committed image is by {} and this one by {}, so only their behaviour is compared",
            committed.toolchain(),
            rebuilt.toolchain()
        );
    }
}

#[test]
fn another_checkout_gives_the_same_bytes() {
    let copy = tempfile::Builder::new()
        .prefix("another place ")
        .tempdir()
        .unwrap();
    let mut cp = Command::new("cp");
    cp.current_dir(root())
        .args(["-r", "Cargo.toml", "nic-firmware"])
        .arg(copy.path());
    assert!(cp.status().unwrap().success());
    let rebuilt = cross::build_firmware(&tools(), copy.path(), &copy.path().join("scratch"));
    assert!(rebuilt.unwrap() == image());
}

#[test]
fn llvm_reads_the_image_the_same() {
    let image = image();
    let code = &image.program()[..image.functions().last().unwrap().addresses.end as usize];
    let words: Vec<_> = code
        .as_chunks()
        .0
        .iter()
        .map(|&word| u32::from_be_bytes(word))
        .collect();
    for (&word, theirs) in words.iter().zip(objdump::llvm(&words)) {
        assert_eq!(Disassembly(word).to_string(), theirs);
    }
}
