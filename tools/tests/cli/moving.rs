//! Projects that are copied or moved, and then resumed.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use xxhash_rust::xxh3::xxh3_64;

use crate::support::{Finished, example, run};

const FORMATS: [u32; 3] = [1, 2, 3];
const BY_NODE: &str = "--nodes 2 --workers 1 --tune mode=optimistic,rebalance=off";

/// Holds the project `a`, whose run has reached time 5, with its snapshots in `k` and its output in `o`.
struct Disk(TempDir);

impl Disk {
    fn new(format: u32) -> Self {
        Self::with(format, "--out o --checkpoint k")
    }

    fn with(format: u32, flags: &str) -> Self {
        let disk = Self(tempfile::tempdir().unwrap());
        disk.shell("mkdir -p a/scenario && printf first > a/scenario/table");
        let scenario = "model = \"relay\"\n[parameters]\ninput = \"table\"\n";
        fs::write(disk.path("a/scenario/s.toml"), scenario).unwrap();
        disk.command("a", &format!("run scenario/s.toml --end 5 {flags}"))
            .json();
        for (path, _) in disk.files("") {
            if path.ends_with("manifest") && format < 3 {
                rewrite_as(format, &disk.0.path().join(path));
            }
        }
        disk
    }

    fn path(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    fn shell(&self, line: &str) {
        run(Command::new("sh").args(["-ec", line]).current_dir(&self.0)).text();
    }

    fn command(&self, folder: &str, arguments: &str) -> Finished {
        run(example("fixture", arguments)
            .arg("--json")
            .current_dir(self.path(folder)))
    }

    /// Every file below `folder`, by its path from there.
    fn files(&self, folder: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let (top, mut files) = (self.path(folder), BTreeMap::new());
        let mut paths = vec![top.clone()];
        while let Some(path) = paths.pop() {
            if path.is_dir() {
                paths.extend(
                    fs::read_dir(path)
                        .unwrap()
                        .map(|entry| entry.unwrap().path()),
                );
            } else {
                let name = path.strip_prefix(&top).unwrap().to_owned();
                files.insert(name, fs::read(path).unwrap());
            }
        }
        files
    }

    /// The rows of all files below `out`, in no node's order.
    fn rows(&self, out: &str) -> Vec<String> {
        let mut rows = Vec::new();
        for bytes in self.files(out).into_values() {
            let text = String::from_utf8(bytes).unwrap();
            rows.extend(text.lines().skip(1).map(str::to_owned));
        }
        rows.sort();
        rows
    }

    /// Asserts that a run has the answer and, in `out`, the rows of one that was never broken off.
    #[track_caller]
    fn assert_unbroken(&self, resumed: Finished, out: &str) {
        let (resumed, oracle) = (resumed.json(), Self::with(3, ""));
        let arguments = format!("run scenario/s.toml --out o --end {}", resumed["end"]);
        assert_eq!(
            resumed["digest"],
            oracle.command("a", &arguments).json()["digest"]
        );
        assert!(!oracle.rows("a/o").is_empty() && self.rows(out) == oracle.rows("a/o"));
    }

    #[track_caller]
    fn assert_refused(&self, folder: &str, arguments: &str, words: &[&str]) {
        let before = self.files("");
        self.command(folder, arguments).fails(2, words);
        assert!(self.files("") == before);
    }
}

/// Those formats do not say where the snapshots are.
fn rewrite_as(format: u32, manifest: &Path) {
    let text = fs::read_to_string(manifest).unwrap();
    let mut json: Value =
        serde_json::from_str(&text[text.find('{').unwrap()..=text.rfind('}').unwrap()]).unwrap();
    json.as_object_mut().unwrap().remove("store").unwrap();
    let text = format!("peekwarp snapshot {format}\n{json}\n");
    let checksum = xxh3_64(text.as_bytes());
    fs::write(manifest, format!("{text}checksum {checksum:016x}\n")).unwrap();
}

#[test]
fn a_copy_uses_its_own_files_and_leaves_the_original_alone() {
    for format in FORMATS {
        for copy in ["b", "far/down/b", "a/backup"] {
            let disk = Disk::new(format);
            disk.shell(&format!("cp -r a new; mkdir -p far/down; mv new {copy}"));
            disk.assert_unbroken(disk.command("a", "resume k --end 30"), "a/o");
            disk.shell("printf edited > a/scenario/table");
            let original = [disk.files("a/o"), disk.files("a/k")];
            for (folder, arguments) in [
                (copy, "resume k --end 10".to_owned()),
                ("far", format!("resume ../{copy}/k --end 15 --nodes 2")),
            ] {
                disk.assert_unbroken(disk.command(folder, &arguments), &format!("{copy}/o"));
            }
            assert!([disk.files("a/o"), disk.files("a/k")] == original);
        }
    }
}

#[test]
fn a_copy_may_go_on_before_the_original() {
    for format in FORMATS {
        let disk = Disk::with(format, "--out results/o --checkpoint saved/k");
        disk.shell("cp -a a b");
        let original = disk.files("a");
        disk.assert_unbroken(disk.command("b", "resume saved/k --end 9"), "b/results/o");
        assert!(disk.files("a") == original);
        disk.assert_unbroken(disk.command("a", "resume saved/k --end 7"), "a/results/o");
    }
}

#[test]
fn a_moved_project_or_checkpoint_folder_goes_on() {
    for format in FORMATS {
        for (change, store, out) in [
            ("mv a b", "b/k", "b/o"),
            ("mv a b; mv b/k b/saved", "b/saved", "b/o"),
            ("mv a b; ln -s b/k link", "link", "b/o"),
            ("mv a/k a/saved", "a/saved", "a/o"),
            ("mkdir b; mv a/k b", "b/k", "a/o"),
            ("mv a/k big; ln -s ../big a/k", "a/k", "a/o"),
        ] {
            println!("format {format}: {change}");
            let disk = Disk::new(format);
            disk.shell(change);
            disk.assert_unbroken(disk.command("", &format!("resume {store} --end 9")), out);
            assert_eq!(disk.path("a").exists(), out == "a/o");
        }
    }
}

#[test]
fn output_outside_the_project_stays_the_originals() {
    for format in FORMATS {
        let disk = Disk::with(format, "--out ../scratch/o --checkpoint k");
        disk.shell("cp -r a b");
        disk.assert_refused("b", "resume k", &["a/k", "--out"]);
        disk.shell("rm -r a");
        disk.assert_unbroken(disk.command("b", "resume k --end 9"), "scratch/o");
    }
}

#[test]
fn a_copy_that_has_no_output_of_its_own_is_refused() {
    for format in FORMATS {
        for (change, store) in [
            ("cp -r a/k a/k2", "a/k2"),
            ("mkdir b; cp -r a/k b", "b/k"),
            ("cp -r a b; rm -r b/o; ln -s ../a/o b/o", "b/k"),
        ] {
            println!("format {format}: {change}");
            let disk = Disk::new(format);
            disk.shell(change);
            let resume = format!("resume {store} --end 9");
            disk.assert_refused("", &resume, &["a/k", "--out"]);
            disk.assert_unbroken(disk.command("a", "resume k --end 30 --out o"), "a/o");
            disk.assert_refused("", &format!("{resume} --out a/o"), &["belongs to", "a/k"]);
            disk.shell("cp -r a/o own");
            disk.assert_unbroken(disk.command("", &format!("{resume} --out own")), "own");
        }
    }
}

#[test]
fn a_copy_whose_files_are_links_or_damaged_is_refused() {
    for format in FORMATS {
        for change in ["ln -f a/o/hops.csv b/o", "ln -sf ../../a/o/hops.csv b/o"] {
            let disk = Disk::new(format);
            disk.shell(&format!("cp -r a b; {change}"));
            disk.assert_refused("b", "resume k", &["b/o/hops.csv", "link"]);
        }
        let disk = Disk::new(format);
        disk.shell("cp -r a b; : > b/o/hops.csv");
        let why = if format == 3 { "is shorter" } else { "--out" };
        disk.assert_refused("b", "resume k", &[why]);
    }
}

#[test]
fn an_older_format_is_refused_if_two_folders_could_be_its_output() {
    let disk = Disk::new(2);
    disk.shell("cp -r a b; rm -r a/k");
    disk.assert_refused("b", "resume k", &["both", "a/o", "b/o", "--out"]);
    disk.assert_unbroken(disk.command("b", "resume k --end 9 --out o"), "b/o");
}

#[test]
fn a_copy_of_a_run_that_was_killed_before_it_saved_any_event_starts_again() {
    for (format, layout, engine) in [(2, "", ""), (3, "", ""), (3, "--out-by-node", BY_NODE)] {
        let disk = Disk::with(format, &format!("--out o --checkpoint k {layout} {engine}"));
        disk.shell("rm -r a/k/snapshot-000002; cp -r a b");
        let original = disk.files("a");
        disk.assert_unbroken(
            disk.command("b", &format!("resume k --end 3 {engine}")),
            "b/o",
        );
        assert!(disk.files("a") == original);
    }
}

#[test]
fn a_copy_with_output_by_node_uses_its_own_folders() {
    for format in [2, 3] {
        let disk = Disk::with(
            format,
            &format!("--out o --out-by-node --checkpoint k {BY_NODE}"),
        );
        disk.shell("cp -r a b; cp -r a/k alone");
        disk.assert_refused("", &format!("resume alone {BY_NODE}"), &["a/k", "--out"]);
        disk.shell("rm -r alone");
        let resume = |folder, end| disk.command(folder, &format!("resume k --end {end} {BY_NODE}"));
        disk.assert_unbroken(resume("a", 30), "a/o");
        let original = disk.files("a");
        disk.assert_unbroken(resume("b", 9), "b/o");
        assert!(disk.files("a") == original && !disk.rows("b/o/node-1").is_empty());
    }
}

#[test]
fn a_branch_reads_the_tables_that_came_with_its_snapshots() {
    for format in FORMATS {
        let disk = Disk::new(format);
        disk.shell("cp -r a b; printf second > b/scenario/table");
        let results = |store| {
            let arguments = format!("resume --branch {store} --end 9");
            disk.command("", &arguments).json()["results"].clone()
        };
        assert_eq!([results("a/k"), results("b/k")], ["first", "second"]);
    }
}
