//! `run --report`.

use std::fs;

use serde_json::Value;

use crate::support::{peekwarp, run};

const PHOLD: &str = "run phold --set objects=4 --set events=2 --set remote=1 --end 60 --json";
/// Rollbacks and preemptions are certain here, and the same each time.
const SIMULATED: &str = "--set grain_us=200 --backend simulated --nodes 4";

/// What the run printed, and its page.
fn report(flags: &str) -> (Value, String) {
    let folder = tempfile::tempdir().unwrap();
    let mut command = peekwarp(&format!("{PHOLD} {flags} --report run.html"));
    let json = run(command.current_dir(folder.path())).json();
    (
        json,
        fs::read_to_string(folder.path().join("run.html")).unwrap(),
    )
}

/// Each text that stands between these two.
fn between<'a>(text: &'a str, before: &str, after: &str) -> Vec<&'a str> {
    let parts = text.split(before).skip(1);
    parts
        .map(|part| part.split(after).next().unwrap())
        .collect()
}

#[test]
fn a_report_adds_up_and_changes_nothing() {
    let (json, page) = report(SIMULATED);
    assert_eq!(
        json,
        run(&mut peekwarp(&format!("{PHOLD} {SIMULATED}"))).json()
    );
    assert_eq!(page, report(SIMULATED).1);
    let number = |key: &str| json[key].as_f64().unwrap();
    assert!(number("preempted") > 0.0);
    assert!(page.contains("4 workers, simulated") && page.contains("that saved about"));

    let counted = |title| -> f64 {
        let cells = between(
            between(&page, title, "</section>")[0],
            "</div></td><td>",
            "<",
        );
        cells.iter().map(|cell| cell.parse::<f64>().unwrap()).sum()
    };
    assert_eq!(counted("Lengths of rollbacks"), number("rollbacks"));
    assert_eq!(counted("Objects that cause"), number("rollbacks"));

    let seconds = |title: &&str| {
        let (time, unit) = title
            .rsplit(' ')
            .next()
            .unwrap()
            .split_once('\u{a0}')
            .unwrap();
        let power = ["s", "ms", "µs", "ns"]
            .iter()
            .position(|known| *known == unit);
        time.parse::<f64>().unwrap() / 1e3_f64.powi(power.unwrap() as i32)
    };
    let total = |part: &str| -> f64 {
        between(&page, &format!("title=\"{part}"), "\"")
            .iter()
            .map(seconds)
            .sum()
    };
    assert!((total("") / (4.0 * number("seconds")) - 1.0).abs() < 0.02);
    assert!((total("useful") / (200e-6 * number("committed")) - 1.0).abs() < 0.1);
}

/// The summary of a run on two simulated workers, and the sentences on its page.
fn summary_and_page(flags: &str) -> (String, String) {
    let folder = tempfile::tempdir().unwrap();
    let run_it =
        format!("run phold {flags} --backend simulated --nodes 1 --workers 2 --report run.html");
    let summary = run(peekwarp(&run_it).current_dir(folder.path()))
        .text()
        .to_owned();
    let page = fs::read_to_string(folder.path().join("run.html")).unwrap();
    (summary, between(&page, "<li>", "</li>").join("\n"))
}

#[test]
fn the_summary_and_the_report_give_each_modes_share_and_why() {
    let (summary, page) =
        summary_and_page("--set objects=128 --set lookahead=0.5 --set grain_us=0.3 --end 600");
    for text in [summary, page] {
        let line = text
            .lines()
            .find(|line| line.contains("conservative"))
            .expect(&text);
        assert!(
            line.contains('%') && line.contains("delays of about 0.5 or more"),
            "{line}"
        );
        assert!(
            !text.contains("One worker") && !text.contains("holds the run back"),
            "{text}"
        );
    }
}

#[test]
fn both_say_first_that_one_object_holds_the_run_back_and_one_worker_is_faster() {
    let hot =
        "--set objects=8 --set events=4 --set remote=1 --set hot=0.125 --set grain_us=30 --end 500";
    let (summary, page) = summary_and_page(hot);
    for text in [summary, page] {
        assert!(
            text.lines()
                .take(2)
                .any(|line| line.starts_with("Object 0 holds the run back")),
            "{text}"
        );
    }
    let serial = "--set objects=2 --set events=1 --set remote=1 --set lookahead=0 --set grain_us=0.3 --end 40000";
    for (tuning, expected) in [
        ("", "One worker is faster"),
        ("--tune rebalance=off", "One worker would be faster"),
    ] {
        let (summary, page) = summary_and_page(&format!("{serial} {tuning}"));
        assert!(
            summary.starts_with(expected) && page.starts_with(expected),
            "{summary}{page}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn every_backend_reports_every_worker() {
    for (flags, workers) in [
        ("--backend sequential", 0),
        ("--workers 3", 3),
        ("--workers 2 --set events=0", 2),
        ("--backend emulated --nodes 2 --workers 2", 4),
        ("--backend udp --nodes 3 --workers 1", 3),
    ] {
        let page = report(flags).1;
        assert_eq!(page.matches("<th>worker ").count(), workers, "{flags}");
        assert!(
            page.contains("<polyline") && !page.contains("NaN"),
            "{flags}"
        );
        assert!(!page.contains("src=") && !page.contains("href="), "{flags}");
    }
}

#[test]
fn a_report_replaces_only_an_earlier_one_and_is_refused_before_the_run() {
    let folder = tempfile::tempdir().unwrap();
    let go = |flags: &str| run(peekwarp(&format!("run phold {flags}")).current_dir(folder.path()));
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    go("--end 1 --report a.html").text();
    go("--end 2 --report a.html").text();
    assert!(read("a.html").contains("ended at time 2"));
    fs::write(folder.path().join("notes.html"), "mine").unwrap();
    go("--end 1e9 --report notes.html").fails(2, &["notes.html", "not an earlier report"]);
    assert_eq!(read("notes.html"), "mine");
    go("--end 1e9 --report nowhere/a.html").fails(2, &["nowhere/a.html"]);
    go("--end 1e9 --report none/b.html --seeds 1..2").fails(2, &["cannot write the report"]);
}
