//! The forms of the tables, and mistakes in them.

use std::path::Path;

use peekwarp::Simulation;
use peekwarp_models::Queueing;
use peekwarp_models::queueing::{Time, Unit};

use super::Scenario;
use crate::support::{assert_refused, sequential};

const STATIONS: &str =
    "name,servers,capacity,arrivals,service\nTür,1,,exponential(2),0.5\nDesk 1.5,2,5,,2\n";
const ROUTES: &str = "from,to,share\nTür,Desk 1.5,0.75\nDesk 1.5,Tür,0.125\nDesk 1.5,Home,0.5\n";
const MATRIX: &str = ",Tür,Desk 1.5,Home\nTür,0,0.75,\nDesk 1.5,0.125,0.0,0.5\n";
const CLASSES: &str =
    "class,station,priority,arrivals,patience\nx,Tür,1,exponential(5),inf\ny,,2,,4\n";
const SCHEDULE: &str =
    "station,from,class,rate,servers\nTür,08:30,y,0.25,\nDesk 1.5,00:00,,,3\nDesk 1.5,12:00,,,1\n";
const STORED: &str = "../tests/data/queueing-tables-1";
/// That of a run on those tables to time 3,000.
const STORED_DIGEST: &str = "3a084645c9297630";

fn network() -> Scenario {
    let scenario = Scenario::new(STATIONS)
        .routes(ROUTES)
        .classes(CLASSES)
        .schedule(SCHEDULE);
    scenario.with(|model| (model.exits, model.unit) = (vec!["Home".into()], Some(Unit::Hours)))
}

#[track_caller]
fn digest(scenario: Scenario) -> String {
    scenario
        .simulation(100.0)
        .run()
        .unwrap()
        .digest()
        .to_string()
}

#[test]
fn a_matrix_reads_like_its_list() {
    let expected = digest(network());
    for matrix in [
        MATRIX,
        "Routes 2026;;;;\r\n\r\nFrom \\ To;TÜR;Desk 1.5;Home;Total\r\nTür;-;75%;;75%\r\nDesk 1.5;0,125;;0,5;0,625\r\nTotal;0,125;0,75;0,5;\r\n",
        ",from,Tür,Desk 1.5,Home,notes\n0,Tür,,0.75,,new\n1,Desk 1.5,0.125,NaN,0.5,\n",
        "\"Tür\" \"Desk 1.5\" \"Home\"\n\"Tür\" 0 0.75 NA\n\"Desk 1.5\" 0.125 0 0.5\n",
    ] {
        assert_eq!(digest(network().routes(matrix)), expected, "{matrix}");
    }
    assert_eq!(
        digest(network().routes("from,class,Desk 1.5,Home,delay\nTür,x,0.5,0.5,2\nTür,y,1,,\n")),
        digest(network().routes("from,to,share,delay,class\nTür,Desk 1.5,0.5,2,x\nTür,Home,0.5,2,x\nTür,Desk 1.5,1,NA,y\n"))
    );
}

#[test]
fn a_time_of_day_is_read_as_people_and_programs_write_it() {
    let time = |text: &str| text.parse::<Time>().ok();
    for text in [
        "20:30:00",
        "8:30 PM",
        "8:30:00 p.m.",
        "20h30",
        "0 days 20:30:00",
        "1899-12-31 20:30:00",
    ] {
        assert_eq!(time(text).unwrap(), time("20:30").unwrap(), "{text}");
    }
    assert_eq!(time("12 am").unwrap(), time("00:00").unwrap());
    for text in [
        "8:5",
        "08:60",
        "13:00 pm",
        "2026-03-01 08:30",
        "T 08:30",
        "08:00-09:00",
        "inf",
    ] {
        assert_eq!(time(text), None, "{text}");
    }
}

#[test]
fn a_cell_is_set_as_if_its_table_had_it() {
    let stations = network();
    stations.write("stations.csv", STATIONS.replace(",2,5,", ",2,3,"));
    let unchanged = digest(network());
    for (key, value, edited) in [
        ("desk 1.5.capacity", "3", stations),
        (
            "Tür.Desk 1.5.share",
            "50%",
            network().routes(ROUTES.replace("0.75", "0.5")),
        ),
        (
            "Tür.x.arrivals",
            "2",
            network().classes(CLASSES.replace("exponential(5)", "2")),
        ),
        (
            "y.patience",
            "0",
            network().classes(CLASSES.replace(",,4", ",,0")),
        ),
        (
            "Tür.y.8:30.rate",
            "1.125",
            network().schedule(SCHEDULE.replace("0.25", "1.125")),
        ),
        (
            "Desk 1.5.12:00.servers",
            "2",
            network().schedule(SCHEDULE.replace(",,,1", ",,,2")),
        ),
    ] {
        let expected = digest(edited);
        assert_ne!(expected, unchanged, "{key}");
        assert_eq!(
            digest(network().routes(MATRIX).cell(key, value)),
            expected,
            "{key}"
        );
    }
}

#[test]
fn a_bad_cell_is_named_by_its_key() {
    for (key, value, words) in [
        ("Tür.servers", "1.5", "`Tür.servers`: \"1.5\" is wrong"),
        ("Tür.servers", "0", "`Tür.servers`: \"0\" is not from 1"),
        ("Tür.sevrers", "1", "no column `sevrers`"),
        ("Tor.servers", "1", "no table has a row \"Tor\""),
        ("Desk 1.5.servers", "1", "would have no effect"),
    ] {
        network().cell(key, value).assert_fails(&[words]);
    }
    assert_refused(
        |model: &mut Queueing| model.visits = true,
        "`visits` needs `stations`",
    );
}

#[test]
fn a_mistake_is_named_with_its_file_line_and_column() {
    let station = |column: &str, value: &str| {
        Scenario::new(format!(
            "name,servers,capacity,service,{column}\na,1,2,1,{value}"
        ))
    };
    for (column, value, what) in [
        ("when full", "wait", "`lose` or `block`"),
        ("present", "3", "can start with 2"),
        ("batch", "2.5", "not a whole number"),
        ("patience", "-1", "negative"),
        ("target", "0:20", "the parameter `unit`"),
    ] {
        station(column, value).assert_fails(&[
            "stations.csv, line 2",
            &format!("`{column}`"),
            what,
        ]);
    }
    for (row, column, what) in [
        ("x,Tor,,,", "`station`", "unknown station"),
        ("X,Tür,,,", "`class`", "duplicate of line 2"),
        ("z,,,5,", "`station`", "need one"),
        ("z,,high,,", "`priority`", "not a number"),
    ] {
        network().classes(format!("{CLASSES}{row}")).assert_fails(&[
            "classes.csv, line 4",
            column,
            what,
        ]);
    }
    for (row, column, what) in [
        ("Tür,8:3,,1,", "`from`", "such as 08:30"),
        ("Tür,Mon 9:00,,1,\nTür,9:00,,1,", "`from`", "weekday"),
        ("Tür,9:00,z,1,", "`class`", "\"x\", \"y\""),
        ("Tür,9:00,,-1,", "`rate`", "negative"),
        ("Tür,8.5,y,1,", "`rate`", "line 2 gives"),
        ("Desk 1.5,9:00,,,6", "`servers`", "capacity"),
    ] {
        network()
            .schedule(format!("{SCHEDULE}{row}"))
            .assert_fails(&["schedule.csv, line", column, what]);
    }
    network()
        .with(|model| model.period = Some(10.0.into()))
        .assert_fails(&["line 4", "beyond the period"]);
    for (routes, words) in [
        (
            MATRIX.replace("0.125", "O.125"),
            "line 3: \"O.125\" in the column \"Tür\" is not a number",
        ),
        (
            MATRIX.replace("Home", "Hmoe"),
            "\"Hmoe\" in the header is an unknown station",
        ),
        (
            MATRIX.replace("0.125", "0,125"),
            "line 3: a value has no heading",
        ),
        (format!("to/from{MATRIX}"), "`from` down its side"),
        (
            "from,to,share,class\nTür,Home,0.6,\nTür,Tür,0.5,x".to_owned(),
            "the routes for all classes",
        ),
    ] {
        network()
            .routes(routes)
            .assert_fails(&["routes.csv", words]);
    }
    let unserved = Scenario::new("name,servers\na,1")
        .classes("class,station,arrivals,service\nx,a,1,1\ny,a,1,");
    unserved.assert_fails(&["stations.csv, line 2", "`service`", "\"y\""]);
}

fn emergency(model: Queueing) -> Queueing {
    Queueing {
        unit: Some(Unit::Minutes),
        exits: vec!["Home".into(), "Admitted".into()],
        ..model
    }
}

/// openpyxl wrote the workbooks from the stored tables, with titles, true times, per cents and merged cells.
fn workbook(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/{STORED}/{name}.xlsx",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

#[test]
fn stored_tables_and_their_workbook_keep_their_digest() {
    let book = Scenario::new(workbook("emergency"));
    for model in [super::stored(STORED), book.model.clone()] {
        assert_eq!(
            sequential(emergency(model), 3000.0).digest().to_string(),
            STORED_DIGEST
        );
    }
}

#[test]
fn a_stored_snapshot_of_detailed_stations_goes_on() {
    let store =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/data/queueing-detailed-snapshot-3");
    let branch = Simulation::branch(emergency(super::stored(STORED)), store).unwrap();
    let outcome = branch.end(3000.0).run().unwrap();
    assert_eq!(outcome.digest().to_string(), STORED_DIGEST);
}

#[test]
fn a_faulty_workbook_is_refused() {
    let uncomputed = Scenario::new(workbook("uncomputed"));
    uncomputed.assert_fails(&["sheet \"Stations\", line 7", "`capacity`", "not computed"]);
    let mut bytes = workbook("emergency");
    Scenario::new(&bytes[..bytes.len() / 2])
        .assert_fails(&["stations.csv", "workbook cannot be read"]);
    // The size that the archive's directory states for its first part.
    let entry = bytes
        .windows(4)
        .position(|mark| mark == b"PK\x01\x02")
        .unwrap();
    for (size, words) in [(1 << 30, "256 MiB"), (1_u32, "workbook cannot be read")] {
        bytes[entry + 24..entry + 28].copy_from_slice(&size.to_le_bytes());
        Scenario::new(&bytes).assert_fails(&[words]);
    }
}

#[test]
fn any_bytes_give_a_network_or_an_error() {
    let scenario = network();
    let all = [MATRIX, CLASSES, SCHEDULE].join("§");
    peekwarp_fuzz::check(&[all.as_bytes()], |bytes| {
        let text = String::from_utf8_lossy(bytes);
        for (name, table) in ["routes.csv", "classes.csv", "schedule.csv"]
            .into_iter()
            .zip(text.split('§'))
        {
            scenario.write(name, table);
        }
        scenario.simulation(0.0).run().is_ok()
    });
}
