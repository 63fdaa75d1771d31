use peekwarp::{Backend, Outcome, RunError, Simulation};
use peekwarp_models::Queueing;

use crate::support::{assert_near, assert_refused, one_answer};

const STATIONS: &str = "name,servers,capacity,arrivals,service\nTür,1,,exponential(2),0.5\n\"Desk, left\",2,5,,\"gamma(2, 1.5)\"\n";
const ROUTES: &str = "from,to,share,delay\nTür,\"Desk, left\",0.75,1\n\"Desk, left\",Tür,0.25,\n";

fn run(
    stations: impl AsRef<[u8]>,
    routes: impl AsRef<[u8]>,
    end: f64,
) -> Result<Outcome<Queueing>, RunError> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("stations.csv"), stations).unwrap();
    std::fs::write(folder.path().join("routes.csv"), routes).unwrap();
    std::fs::write(folder.path().join("times.csv"), "1\n3\n").unwrap();
    let model = Queueing {
        stations: Some("stations.csv".into()),
        routes: Some("routes.csv".into()),
        ..Queueing::default()
    };
    Simulation::new(model)
        .directory(folder.path())
        .backend(Backend::Sequential)
        .end(end)
        .run()
}

/// Gives a station's figure, after a long run.
fn measure(stations: &str, routes: &str) -> impl Fn(&str, &str) -> f64 + use<> {
    let outcome = run(
        format!("name;servers;capacity;arrivals;service\n{stations}"),
        format!("from;to;share;delay\n{routes}"),
        4e5,
    )
    .unwrap();
    move |station, figure| outcome.results()[station][figure].as_f64().unwrap()
}

#[track_caller]
fn assert_close(measured: f64, expected: f64) {
    assert_near(measured, expected, 0.04 * expected);
}

/// The chance of each number of jobs in M/M/c/K, with services of mean 1.
fn chances(rate: f64, servers: u32, capacity: u32) -> Vec<f64> {
    let mut weights = vec![1.0];
    (1..=capacity)
        .for_each(|n| weights.push(weights[n as usize - 1] * rate / f64::from(n.min(servers))));
    weights
        .iter()
        .map(|weight| weight / weights.iter().sum::<f64>())
        .collect()
}

fn queue(chances: &[f64], servers: usize) -> f64 {
    (0..)
        .zip(&chances[servers..])
        .map(|(waiting, chance)| f64::from(waiting) * chance)
        .sum()
}

#[test]
fn waits_follow_erlang_c() {
    let figure = measure("a;3;;exponential(rate=2);exponential(1)", "");
    // With a load of 2 on 3 servers, 4 jobs in 9 wait, for 1 / (3 − 2) each.
    assert_close(figure("a", "wait"), 4.0 / 9.0);
    assert_close(figure("a", "utilisation"), 2.0 / 3.0);
}

#[test]
fn losses_follow_m_m_c_k() {
    let (figure, chances) = (
        measure("a;2;5;exponential(rate=2.5);exponential(1)", ""),
        chances(2.5, 2, 5),
    );
    assert_close(figure("a", "lost") / figure("a", "arrived"), chances[5]);
    assert_close(figure("a", "queue"), queue(&chances, 2));
}

#[test]
fn waits_follow_pollaczek_and_khinchine() {
    let services = [
        ("1", 1.0),
        ("uniform(0, 2)", 4.0 / 3.0),
        ("lognormal(mean=1, sd=1)", 2.0),
    ];
    for (service, mean_square) in services {
        assert_close(
            measure(&format!("a;1;;exponential(rate=0.6);{service}"), "")("a", "wait"),
            0.6 * mean_square / (2.0 * 0.4),
        );
    }
    assert_close(
        measure("a;1;;exponential(4);samples(times.csv)", "")("a", "wait"),
        0.25 * 5.0 / (2.0 * 0.5),
    );
}

#[test]
fn a_network_with_feedback_has_jacksons_product_form() {
    let stations = "a;1;;exponential(rate=0.45);exponential(1)\nb;1;;;exponential(1)\nc;2;;exponential(rate=0.9);exponential(1)";
    let figure = measure(stations, "a;b;50%;\na;c;50%;uniform(0, 3)\nb;a;50%;2");
    // The traffic equations give these rates.
    for (station, rate, servers) in [("a", 0.6, 1), ("b", 0.3, 1), ("c", 1.2, 2)] {
        assert_close(
            figure(station, "queue"),
            queue(&chances(rate, servers, 200), servers as usize),
        );
        assert_close(figure(station, "utilisation"), rate / f64::from(servers));
    }
}

#[test]
fn files_as_spreadsheets_save_them_read_like_clean_ones() {
    let clean = run(STATIONS, ROUTES, 100.0).unwrap().digest();
    let stations = "Stations 2026;;;;;\r\n\r\nName;Servers;Note;Capacity;Arrivals;Service\r\nTür ;1,0;x;;Exponential(2);0,5\r\nDesk, left;2;;5;;\"gamma(2; 1,5)\"\r\n;;;;;\r\n";
    let routes =
        "From\tTo\tShare\tDelay\r\nTür\tDesk, left\t75%\t1.0\r\nDesk, left\tTür\t25 %\t\r\n";
    let utf_16: Vec<_> = format!("\u{feff}{routes}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let windows_1252: Vec<_> = stations.chars().map(|c| c as u8).collect();
    assert_eq!(
        run(format!("\u{feff}{stations}"), utf_16, 100.0)
            .unwrap()
            .digest(),
        clean
    );
    assert_eq!(run(windows_1252, routes, 100.0).unwrap().digest(), clean);
}

#[test]
fn a_mistake_is_named_with_its_file_and_line() {
    let says = |stations: &str, routes: &str, words: [&str; 2]| {
        let why = run(stations, routes, 1.0).unwrap_err().to_string();
        assert!(words.iter().all(|word| why.contains(word)), "{why}");
    };
    says(
        STATIONS,
        &format!("{ROUTES}Tür,Dsek,0.1,"),
        ["routes.csv, line 4", "\"Dsek\""],
    );
    says(
        STATIONS,
        &format!("{ROUTES}Tür,Tür,0.3,"),
        ["routes.csv, line 4", "come to 1.05"],
    );
    says(
        &format!("{STATIONS}Tür,1,,,1"),
        ROUTES,
        ["stations.csv, line 4", "line 2"],
    );
    says(
        &STATIONS.replace("1.5", "-1"),
        ROUTES,
        ["stations.csv, line 3", "`scale` of `gamma`"],
    );
    says(
        &STATIONS.replace("gamma", "normal"),
        ROUTES,
        ["stations.csv, line 3", "can be negative"],
    );
    says(
        &STATIONS.replace(",2,5,", ",2,1,"),
        ROUTES,
        ["stations.csv, line 3", "less than the servers"],
    );
    assert_refused(|model: &mut Queueing| model.onward = 2.0, "`onward`");
}

#[test]
fn a_service_that_ends_frees_its_place_in_either_order_of_the_rows() {
    let (press, oven) = ("Press,1,,1,1\n", "Oven,1,1,,1\n");
    for rows in [[press, oven], [oven, press]] {
        let stations = format!("name,servers,capacity,arrivals,service\n{}", rows.concat());
        let outcome = run(stations, "from,to,share,delay\nPress,Oven,1,2", 100.0).unwrap();
        let oven = &outcome.results()["Oven"];
        assert_eq!([&oven["arrived"], &oven["lost"]], [96, 0]);
    }
}

#[test]
fn a_name_may_differ_in_case_and_spaces_unless_two_are_alike() {
    let routes = ROUTES
        .replace("Tür", "TÜR")
        .replace(", left", ",\u{a0} Left");
    let digest = |routes: &str| run(STATIONS, routes, 100.0).unwrap().digest();
    assert_eq!(digest(&routes), digest(ROUTES));
    let error = run(format!("{STATIONS}tür,1,,,1"), routes, 1.0).unwrap_err();
    assert!(error.to_string().contains("an unknown station"), "{error}");
}

#[test]
fn with_unlimited_servers_a_job_stays_for_its_service() {
    let stations = "name,servers,arrivals,service\nPark,Inf,exponential(1),exponential(5)";
    let outcome = run(stations, "from,to,share", 1e4).unwrap();
    let park = &outcome.results()["Park"];
    assert!(park["wait"] == 0.0 && park["utilisation"].is_null());
    assert_close(outcome.statistics()["sojourn"].mean(), 5.0);
}

#[test]
fn any_bytes_give_a_network_or_an_error() {
    peekwarp_fuzz::check(&[STATIONS.as_bytes()], |bytes| {
        run(bytes, ROUTES, 0.0).is_ok()
    });
}

#[test]
fn it_has_one_answer() {
    one_answer(
        &Queueing {
            size: 40,
            ..Queueing::default()
        },
        60.0,
    );
}
