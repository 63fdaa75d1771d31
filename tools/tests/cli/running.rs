//! What `run`, `models` and the help print.

use std::io::Write;
use std::process::Stdio;

use crate::support::{example, peekwarp, run, wait_for};

#[test]
#[cfg(target_os = "linux")]
fn with_no_room_for_a_copy_init_is_the_recovery_point() {
    // It holds about 100 MB.
    let large = "run phold --set objects=1000 --set events=2000 --end 0.11 --workers 2 --json";
    let report = |more: &str| {
        run(&mut peekwarp(&format!(
            "{large} --tune mode=conservative {more}"
        )))
        .json()
    };
    let (free, short) = (report(""), report("--memory 240M"));
    assert_eq!(free["digest"], short["digest"]);
    assert_eq!(
        (
            free["modes"]["optimistic"].as_u64(),
            short["modes"]["optimistic"].as_u64()
        ),
        (Some(0), Some(0))
    );
}

#[test]
fn json_has_the_promised_keys_and_the_sequential_digest() {
    let report = run(&mut peekwarp("run pcs --end 20 --workers 2 --json")).json();
    let keys: Vec<_> = report.as_object().unwrap().keys().cloned().collect();
    assert_eq!(
        keys.join(" "),
        "committed executed revoked rollbacks preempted forced peek crossed accesses crossed_accesses modes recoveries \
         rounds round_bytes pauses paused_seconds moved held_back_by_memory \
         seconds event_rate efficiency rollback_frequency revoked_per_committed preempted_share time ended \
         digest results statistics warm_up version model parameters seed end directory inputs"
    );
    assert_eq!(
        (&report["ended"], &report["time"]),
        (&"end_time".into(), &20.0.into())
    );
    let summary = run(&mut peekwarp("run pcs --end 20 --backend sequential")).text();
    assert!(
        summary.contains(report["digest"].as_str().unwrap()),
        "{summary}"
    );
    assert!(
        summary.contains(&report["results"]["calls"].to_string()),
        "{summary}"
    );
}

#[test]
fn a_user_s_program_needs_no_model_s_name() {
    let report = run(&mut example("ring", "run --set size=4 --end 100 --json")).json();
    assert_eq!(report["results"], 4 * 99);
    let empty = run(&mut example("ring", "run --json")).json();
    assert_eq!(empty["ended"], "no_events");
    assert!(run(&mut example("ring", "models")).text().contains("size"));
}

#[test]
fn a_scenario_equals_its_flags_and_yields_to_them() {
    let folder = tempfile::tempdir().unwrap();
    let text = "\u{feff}version = 1\r\nmodel = \"phold\"\r\nend = 5\r\nseed = '7'\r\n\
                [parameters]\r\nobjects = 0x10\r\nmean = 2\r\nevents = 3.0\r\n";
    let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    std::fs::write(folder.path().join("s.toml"), utf16).unwrap();
    let digest = |arguments| {
        run(peekwarp(arguments).arg("--json").current_dir(&folder)).json()["digest"].clone()
    };
    let plain = digest("run s.toml");
    assert_eq!(
        plain,
        digest("run phold --set objects=16 --set mean=2 --set events=3 --end 5 --seed 7")
    );
    let changed = digest("run s.toml --set mean=1 --seed 1 --end 6");
    assert_eq!(
        changed,
        digest("run phold --set objects=16 --set events=3 --end 6")
    );
    assert_ne!(plain, changed);
}

#[test]
fn models_lists_units_and_defaults() {
    let listing = run(&mut peekwarp("models")).text();
    let holding = listing
        .lines()
        .find(|line| line.trim_start().starts_with("holding"));
    assert!(holding.unwrap().contains("120.0 s"), "{listing}");
    let json = run(&mut peekwarp("models phold --json")).json();
    assert_eq!(json["models"][0]["parameters"][0]["default"], 1024);
}

#[test]
fn help_and_completions_know_the_models() {
    assert!(
        run(&mut peekwarp("run --help"))
            .text()
            .contains("Examples:\n  peekwarp run pcs")
    );
    assert!(
        run(&mut example("ring", "--help"))
            .text()
            .contains("ring run --set size=0")
    );
    for shell in ["bash", "zsh"] {
        let script = run(peekwarp("completions").arg(shell)).text();
        assert!(
            script.contains("--workers") && script.contains("phold"),
            "{shell}"
        );
    }
}

#[test]
fn the_help_has_the_common_flags_first() {
    let help = run(&mut peekwarp("run -h")).text();
    let flags = ["set", "workers", "out", "max-wall", "peers", "routes"];
    let places = flags.map(|flag| help.find(&format!("   --{flag} <")).unwrap());
    assert!(places.is_sorted(), "{help}");
}

#[test]
fn a_closed_pipe_is_no_panic() {
    for (arguments, status) in [
        ("models", 0),
        ("completions bash", 0),
        ("--help", 0),
        ("run phold --end 1", 1),
    ] {
        let (reader, mut writer) = std::io::pipe().unwrap();
        drop(reader);
        // Another test's child may hold the reading end between its fork and its exec.
        wait_for("the pipe to close", || writer.write(b"\n").err());
        let output = peekwarp(arguments)
            .stdout(writer)
            .stderr(Stdio::piped())
            .output()
            .unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{arguments}: {stderr}");
        assert_eq!(
            stderr.contains("cannot write to standard output"),
            status == 1,
            "{stderr}"
        );
    }
}
