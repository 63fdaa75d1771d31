//! Models that share state, from the command line.

use std::fs;

use crate::support::{digest, example, peekwarp, run, start, wait_for};

#[test]
#[cfg(target_os = "linux")]
fn a_bank_conserves_its_money_at_every_sample_and_across_a_kill() {
    let folder = tempfile::tempdir().unwrap();
    let bank = |arguments: &str| {
        let mut command = example("fixture", arguments);
        command.current_dir(&folder);
        command
    };
    let samples = |out: &str| {
        fs::read_to_string(folder.path().join(out).join("money.csv")).unwrap_or_default()
    };
    let endless = start(&mut bank(
        "run bank --workers 2 --tune mode=optimistic --out out --checkpoint store --checkpoint-every 10ms",
    ));
    wait_for("snapshots", || {
        let names = fs::read_dir(folder.path().join("store"))
            .ok()?
            .flatten()
            .map(|entry| entry.file_name());
        names
            .into_iter()
            .any(|name| {
                name.to_string_lossy().starts_with("snapshot-") && *name >= *"snapshot-000004"
            })
            .then_some(())
    });
    // That kills it.
    drop(endless);
    let end = 5 * samples("out").lines().count() + 100;
    let resumed = run(&mut bank(&format!(
        "resume store --end {end} --nodes 2 --json"
    )))
    .json();
    assert!(resumed["crossed_accesses"].as_u64() > Some(0));
    assert_eq!(
        resumed["digest"],
        digest(&mut bank(&format!(
            "run bank --end {end} --backend sequential"
        )))
    );
    assert_eq!(
        samples("out"),
        format!("value\n{}", "40000\n".repeat(end / 5 + 1))
    );
}

#[test]
fn the_summary_and_the_report_show_accesses_and_the_objects_most_touched() {
    let folder = tempfile::tempdir().unwrap();
    for engine in ["--backend sequential", "--workers 2"] {
        // One robot that never leaves the one cell.
        let command =
            format!("run robots --set size=1 --set robots=1 --end 50 --report page.html {engine}");
        assert!(
            run(peekwarp(&command).current_dir(&folder))
                .text()
                .contains("between workers")
        );
        let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
        let (_, table) = page.split_once("most touched").unwrap();
        let (table, _) = table.split_once("</table>").unwrap();
        assert!(
            table.contains("<th>0</th>") && table.contains("100%") && !table.contains("<th>1</th>"),
            "{table}"
        );
    }
}
