//! `peekwarp firmware`. The build itself needs the cross tools, so .ci/run tests it.

use std::fs;

use crate::support::{peekwarp, run};

#[test]
fn disasm_lists_every_word_of_the_image() {
    let listing = run(&mut peekwarp("firmware disasm")).text();
    let words = listing.lines().filter(|line| line.starts_with(' '));
    assert_eq!(words.count(), peekwarp_lanai::image().program().len() / 4);
    assert!(
        listing.contains("::peek:\n") && listing.contains("mov %r31, "),
        "{listing}"
    );
}

#[test]
fn disasm_names_a_file_that_is_no_image() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("notes.txt"), "hello").unwrap();
    let disasm = |file| {
        run(peekwarp("firmware disasm --image")
            .arg(file)
            .current_dir(&folder))
    };
    disasm("notes.txt").fails(2, &["notes.txt", "not a Peekwarp firmware image"]);
    disasm("absent.img").fails(2, &["absent.img"]);
}

#[test]
fn build_says_what_it_lacks() {
    let folder = tempfile::tempdir().unwrap();
    let build = || {
        run(peekwarp("firmware build")
            .current_dir(&folder)
            .env("PATH", folder.path()))
    };
    build().fails(2, &["checkout of Peekwarp"]);

    let package = folder.path().join("nic-firmware/image");
    fs::create_dir_all(package.join("src")).unwrap();
    fs::write(package.join("Cargo.toml"), "").unwrap();
    fs::write(package.join("src/start.s"), "").unwrap();
    build().fails(2, &["cannot find rustc", "package rustc-web"]);
}
