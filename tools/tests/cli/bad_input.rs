//! Each mistake gets one clear message and exit status 2.

use crate::support::{example, peekwarp, run};

#[test]
fn bad_arguments() {
    let cases: &[(&str, &[&str])] = &[
        (
            "run phlod",
            &["unknown model `phlod`", "did you mean `phold`?"],
        ),
        ("models psc", &["unknown model `psc`", "`pcs`"]),
        (
            "run pcs --set chanels=5",
            &["`chanels`", "did you mean `channels`?"],
        ),
        (
            "run pcs --set channels=many",
            &["`channels`", "whole number", "`many`"],
        ),
        (
            "run phold --set objects=-1",
            &["`objects`", "from 0 to 4294967295"],
        ),
        ("run phold --set remote=1.5", &["remote", "1.5"]),
        (
            "run phold --set grain=exponental",
            &["did you mean `exponential`?"],
        ),
        ("run phold --set seed=2", &["use --seed"]),
        (
            "run phold --set objects=4000000000 --memory 1G",
            &["memory budget of 1024 MiB"],
        ),
        ("run phold --end -1", &["end time is -1"]),
        ("run phold --workers 0", &["workers is 0"]),
        ("run phold --backend thread", &["'threads'"]),
        ("run phold --memory lots", &["--memory", "256M"]),
        ("run phold --threads 2", &["'--workers N'"]),
        ("run phold --grain-us=2", &["'--set grain_us=VALUE'"]),
        ("--end 10", &["a flag of 'peekwarp run'"]),
        ("run phold --trace", &["--out"]),
        ("run missing.toml", &["cannot read missing.toml"]),
        ("run", &["MODEL|SCENARIO.toml"]),
    ];
    for (arguments, words) in cases {
        run(&mut peekwarp(arguments)).fails(2, words);
    }
}

#[test]
fn broken_scenarios_are_refused_with_file_and_line() {
    let deep = format!(
        "model = 'pcs'\n[parameters]\nrows = {}",
        "[".repeat(100_000)
    );
    let dotted = format!("model = 'pcs'\n{}a = 1", "a.".repeat(100_000));
    let large = "#".repeat(5 << 20);
    let cases: &[(&str, &[&str])] = &[
        ("model = 'pcs'\nend = = 3", &["s.toml:2: ", "`end = = 3`"]),
        ("model =\u{a0}'pcs'", &["s.toml:1: ", "no-break space"]),
        ("model = pcs", &["s.toml:1: ", "quoted"]),
        (
            "\nmodel = 'phlod'",
            &["s.toml:2: ", "did you mean `phold`?"],
        ),
        (
            "model = 'pcs'\nsede = 1",
            &["s.toml:2: ", "did you mean `seed`?"],
        ),
        (
            "model = 'pcs'\nrows = 1",
            &["s.toml:2: ", "under `[parameters]`"],
        ),
        ("model = 'pcs'\nend = -1", &["s.toml:2: ", "0 or more"]),
        (
            "model = 'pcs'\n[parameters]\nrows = 2\nrows = 3",
            &["s.toml:4: ", "duplicate"],
        ),
        (
            "model = 'pcs'\n[parameters]\n\nrwos = 2",
            &["s.toml:4: ", "did you mean `rows`?"],
        ),
        (
            "model = 'pcs'\n[parameters]\nrows = 'two'",
            &["s.toml:3: `rows`", "whole number"],
        ),
        ("version = 2\nnovel = 1", &["s.toml:1: ", "version 2"]),
        ("", &["names no model"]),
        (&deep, &["s.toml"]),
        (&dotted, &["s.toml"]),
        (&large, &["at most 4 MiB"]),
    ];
    let folder = tempfile::tempdir().unwrap();
    for (text, words) in cases {
        std::fs::write(folder.path().join("s.toml"), text).unwrap();
        run(peekwarp("run s.toml").current_dir(&folder)).fails(2, words);
    }
}

#[test]
fn a_program_refuses_another_model_s_scenario() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.toml"), "model = 'pcs'").unwrap();
    run(example("ring", "run s.toml").current_dir(&folder)).fails(2, &["`pcs`", "`ring`"]);
}
