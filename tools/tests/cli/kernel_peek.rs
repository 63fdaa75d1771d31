//! `--peek`. Without `CAP_BPF`, the tests of the kernel's peek say that they were skipped.

use std::io::Write;
use std::net::UdpSocket;
use std::process::Command;
use std::sync::OnceLock;

use peekwarp_firmware::packet::{self, record};
use serde_json::Value;

use crate::clusters::FAULTS;
use crate::peers::{Hosts, free_addresses};
use crate::support::{Running, digest, example, peekwarp, run, shipped_models, wait_for};

const ON_UDP: &str = "--backend udp --workers 1";
const LONG_EVENTS: &str =
    "run phold --set objects=2 --set events=2 --set remote=1 --set grain_us=200 --end 50";

/// Says so past the harness, which hides what a passing test prints.
fn skip(why: &str) {
    let line = format!(
        "skipped {}: {}\n",
        std::thread::current().name().unwrap(),
        why.trim()
    );
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

fn is_skipped() -> bool {
    static REFUSAL: OnceLock<Option<String>> = OnceLock::new();
    let refusal = REFUSAL.get_or_init(|| {
        let trial = run(&mut peekwarp(&format!(
            "run pcs --end 0 --peek kernel {ON_UDP}"
        )));
        trial
            .stderr
            .contains("cannot peek in the kernel")
            .then_some(trial.stderr)
    });
    refusal.as_deref().map(skip).is_some()
}

fn sequential(model: &str) -> Value {
    digest(peekwarp(model).args(["--backend", "sequential"]))
}

#[test]
fn every_shipped_model_has_its_sequential_digest() {
    if is_skipped() {
        return;
    }
    for model in shipped_models() {
        let name = model.split(' ').next().unwrap();
        let end = match name {
            "phold" | "ising" | "portables" => 0.5,
            "airport" | "queueing" => 2.0,
            "traffic" => 200.0,
            _ => 20.0,
        };
        let model = format!("run {model} --end {end}");
        let expected = sequential(&model);
        for faults in ["", FAULTS] {
            // Neighbours are on different nodes.
            let flags = "--peek kernel --placement round-robin --tune mode=optimistic --json";
            let report = run(&mut peekwarp(&format!("{model} {ON_UDP} {flags} {faults}"))).json();
            assert_eq!(report["digest"], expected, "{model} {faults}");
            assert_eq!(report["peek"], "kernel");
            let crossed = ["crossed", "crossed_accesses"].map(|key| report[key].as_u64().unwrap());
            assert_ne!(crossed, [0, 0], "{model}");
        }
    }
}

/// The victim loops until a straggler from the other node stops it.
#[test]
fn an_event_is_preempted_over_ipv4_and_ipv6_and_behind_gateways() {
    if is_skipped() {
        return;
    }
    let expected = digest(&mut example("fixture", "run hazard --backend sequential"));
    let [a, b, c, d] = free_addresses();
    let mut files = vec![
        format!("{a}\n{b}\n"),
        format!("version 2\nsite a\ngateway {c}\n{a}\nsite b\ngateway {d}\n{b}\n"),
    ];
    match [(); 2].map(|()| UdpSocket::bind("[::1]:0")) {
        [Ok(a), Ok(b)] => files.insert(
            0,
            [a, b]
                .map(|end| format!("{}\n", end.local_addr().unwrap()))
                .concat(),
        ),
        _ => skip("this host's loopback has no IPv6"),
    }
    for (file, faults) in files.iter().flat_map(|file| [(file, ""), (file, FAULTS)]) {
        let (hosts, signals) = (Hosts::new(file), tempfile::tempdir().unwrap());
        let sites = ["a", "b"].into_iter().filter(|_| file.contains("site"));
        let gateway = |site| hosts.gateway(peekwarp(&format!("gateway --site {site}")));
        let gateways: Vec<_> = sites.map(gateway).collect();
        let nodes = [0, 1].map(|rank| {
            let flags = "--json --workers 1 --peek kernel --timer off --set fault=check --set";
            let mut command = example("fixture", &format!("run hazard {faults} {flags}"));
            command.arg(format!("signals={}", signals.path().display()));
            hosts.node(rank, command)
        });
        let [first, second] = nodes.map(Running::finish);
        let report = first.json();
        assert_eq!(report["digest"], expected, "{file}");
        assert_eq!(
            (&report["peek"], &report["preempted"]),
            (&"kernel".into(), &1.into())
        );
        assert_eq!(second.text(), "");
        gateways
            .into_iter()
            .for_each(|gateway| drop(gateway.finish().text()));
    }
}

#[test]
fn forged_stragglers_change_no_result() {
    if is_skipped() {
        return;
    }
    // An envelope, a packet for the first worker's port, and a message at time 0 for each object.
    // The driver's tests show that such a datagram raises the flag.
    let tag = packet::TYPE << 16 | packet::VERSION << 8;
    let header = [tag, 0, 0, 0, 1 << 16 | 32].map(u32::to_be_bytes);
    let word = (record::STAMPED | 12).to_be_bytes();
    let messages = [0, 1].map(|object| [word, [0; 4], [0; 4], u32::to_le_bytes(object)]);
    let forged = [
        &[0; 20],
        header.as_flattened(),
        messages.as_flattened().as_flattened(),
        &[0; 12],
    ]
    .concat();

    let addresses = free_addresses::<2>();
    let hosts = Hosts::new(&addresses.map(|address| format!("{address}\n")).concat());
    let command = format!("{LONG_EVENTS} --workers 1 --peek kernel --tune mode=optimistic --json");
    let mut nodes = [0, 1].map(|rank| hosts.node(rank, peekwarp(&command)));
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    wait_for("the run to end", || {
        for address in addresses.iter().cycle().take(200) {
            stranger.send_to(&forged, address).unwrap();
        }
        nodes[0].child.try_wait().unwrap()
    });
    let [first, second] = nodes.map(Running::finish);
    assert_eq!(first.json()["digest"], sequential(LONG_EVENTS));
    assert_eq!(second.text(), "");
}

#[test]
fn the_summary_says_what_peeked() {
    let model = "run pcs --end 1 --workers 1";
    let report = |flags| run(&mut peekwarp(&format!("{model} --json {flags}"))).json();
    assert_eq!(report("--backend udp --peek thread")["peek"], "thread");
    assert_eq!(report("--peek thread")["peek"], Value::Null);
    run(peekwarp(model).args(["--nodes", "2", "--peek", "kernel"]))
        .fails(2, &["needs --backend udp"]);
    if is_skipped() {
        return;
    }
    let text = run(peekwarp(model).args(["--backend", "udp"])).text();
    assert!(text.contains(" in the kernel\n"), "{text}");
    let polling = run(&mut peekwarp("bench poll --backend udp --json")).json();
    assert_eq!(polling["peek"], "kernel");

    let hosts = Hosts::new(
        &free_addresses::<2>()
            .map(|address| format!("{address}\n"))
            .concat(),
    );
    let nodes = [(0, "thread"), (1, "kernel")]
        .map(|(rank, peek)| hosts.node(rank, peekwarp(&format!("{model} --json --peek {peek}"))));
    let [first, _] = nodes.map(Running::finish);
    assert_eq!(first.json()["peek"], "mixed");
}

fn is_root() -> bool {
    run(Command::new("id").arg("-u")).text() == "0\n"
}

/// The command on UDP, for a root whose capabilities have had these `changes`.
fn with_capabilities(changes: &str, arguments: &str) -> Command {
    let plain = peekwarp(&format!("{arguments} --backend udp"));
    let mut command = Command::new("setpriv");
    command.args(["--bounding-set", changes, "--inh-caps", "-all"]);
    command.arg(plain.get_program()).args(plain.get_args());
    command
}

/// The verifier is much stricter with such a process than with root.
#[test]
fn one_capability_is_enough() {
    if !is_root() {
        return skip("only root can grant it");
    }
    if !is_skipped() {
        let arguments = "run pcs --end 1 --workers 1 --peek kernel --json";
        let report = run(&mut with_capabilities("-all,+bpf", arguments)).json();
        assert_eq!(report["peek"], "kernel");
    }
}

/// A copy of the program has the capability that the error advises, and its user has none.
#[test]
fn a_program_with_the_advised_capability_uses_it_and_starts_where_it_is_withheld() {
    if !is_root() {
        return skip("only root can grant it");
    }
    if is_skipped() {
        return;
    }
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let program = folder.path().join("peekwarp");
    // By another process, or a child that another test forks meanwhile would hold it open for writing.
    run(Command::new("cp")
        .arg(peekwarp("").get_program())
        .arg(&program))
    .text();
    run(Command::new("setcap").arg("cap_bpf+p").arg(&program)).text();
    let within = |bounds: &str, more: &str| {
        let mut command = Command::new("setpriv");
        command.args(["--securebits", "+noroot", "--bounding-set", bounds]);
        let arguments = format!("run pcs --end 1 --json {ON_UDP} {more}");
        run(command.arg(&program).args(arguments.split_whitespace()))
    };
    assert_eq!(within("-all,+bpf", "").json()["peek"], "kernel");
    let contained = within("-all", "").json();
    if needs_capability() {
        assert_eq!(contained["peek"], "thread");
        within("-all", "--peek kernel").fails(1, &["--cap-add BPF", "`setcap cap_bpf+p "]);
    }
}

fn needs_capability() -> bool {
    let setting = std::fs::read_to_string("/proc/sys/kernel/unprivileged_bpf_disabled");
    cfg!(target_arch = "x86_64") && setting.is_ok_and(|setting| setting.trim() != "0")
}

#[test]
fn without_the_capability_auto_falls_back_and_kernel_says_what_it_needs() {
    if !needs_capability() {
        return skip("no capability decides here whether the kernel may peek");
    }
    let unprivileged = |arguments: &str| match is_root() {
        true => run(&mut with_capabilities("-bpf,-sys_admin", arguments)),
        false => run(peekwarp(arguments).args(["--backend", "udp"])),
    };
    let auto = unprivileged("run pcs --end 1 --workers 1");
    assert_eq!(crate::support::complaints(&auto.stderr), "");
    assert!(auto.text().contains(" by a thread\n"));
    for command in ["run pcs --peek kernel", "bench poll --peek kernel"] {
        unprivileged(command).fails(1, &["Operation not permitted", "setcap cap_bpf+p "]);
    }
}
