//! The table of whole runs. Its figures are not tested, only that it measures.

use crate::support::{peekwarp, run};

#[test]
fn the_table_has_the_rows_asked_for() {
    let table = run(peekwarp("bench table --turns 1 --only").arg("200 µs")).text();
    let rows: Vec<_> = table
        .lines()
        .filter(|line| line.starts_with("| PHOLD"))
        .collect();
    let [figures, commands] = rows[..] else {
        panic!("{table}")
    };
    let ratio: f64 = figures.split(" | ").nth(1).unwrap().parse().unwrap();
    assert!(
        ratio > 0.0 && !figures.contains(" 0.0 MB") && commands.contains("--preempt off"),
        "{table}"
    );

    run(&mut peekwarp("bench table --only nonesuch")).fails(2, &["nonesuch"]);
}
