use serde::Serialize;
use serde_json::json;

use super::record::{Recorder, Recording};
use super::*;
use crate::event::order::{Key, Time};

fn emit(output: &mut Output, stream: &str, values: &[impl Serialize]) -> io::Result<()> {
    let mut recorder = Recorder::new(Recording::Streams);
    for value in values {
        recorder
            .emit(Key::at(Time::new(2.5)), Some(0), stream, value)
            .unwrap();
    }
    recorder
        .records
        .iter()
        .try_for_each(|record| output.write(record))?;
    output.close()
}

fn csv(values: &[impl Serialize]) -> io::Result<String> {
    let folder = tempfile::tempdir()?;
    emit(
        &mut Output::create(folder.path(), Format::Csv)?,
        "s",
        values,
    )?;
    fs::read_to_string(folder.path().join("s.csv"))
}

#[derive(Serialize)]
struct Point {
    y: f64,
    x: u128,
}

#[derive(Serialize)]
enum Kind {
    Born,
    Moved { by: u8 },
}

#[derive(Serialize)]
struct Visit {
    kind: Kind,
    at: Option<Point>,
    seen: Vec<u8>,
}

#[test]
fn nested_records_are_flattened_in_the_order_of_their_fields() {
    let at = Some(Point {
        y: f64::NEG_INFINITY,
        x: 1 << 64,
    });
    let moved = Visit {
        kind: Kind::Moved { by: 1 },
        at,
        seen: vec![1, 2],
    };
    let born = Visit {
        kind: Kind::Born,
        at: None,
        seen: vec![],
    };
    assert_eq!(
        csv(&[&moved, &born]).unwrap(),
        r#"kind,at.y,at.x,seen
"{""Moved"":{""by"":1}}",-inf,18446744073709551616,"[1,2]"
Born,,,[]
"#
    );
    let late = csv(&[&born, &moved]).unwrap();
    assert!(
        late.starts_with("kind,at,seen\n") && late.contains("18446744073709551616"),
        "{late}"
    );
}

#[test]
fn scalars_and_tuples_have_columns_too() {
    assert_eq!(csv(&[Some(1), None]).unwrap(), "value\n1\n\"\"\n");
    assert_eq!(csv(&[(1, "a")]).unwrap(), "0,1\n1,a\n");
}

#[test]
fn a_missing_column_is_empty_and_a_new_one_is_an_error() {
    assert_eq!(
        csv(&[json!({"a": 1, "b": 2}), json!({"b": 3})]).unwrap(),
        "a,b\n1,2\n,3\n"
    );
    let error = csv(&[json!({"a": 1}), json!({"a": 1, "b": 3})])
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("s.csv: the record at time 2.5 has the column `b`"),
        "{error}"
    );
}

#[test]
fn text_stays_text() {
    let texts = ["=1+1", " @x", "'=y", "-2+3", "-2", "a,\"b\"\nc", "x;=1"];
    let expected = "value\n'=1+1\n' @x\n''=y\n'-2+3\n-2\n\"a,\"\"b\"\"\nc\"\n\"x;=1\"\n";
    assert_eq!(csv(&texts).unwrap(), expected);
    assert_eq!(csv(&[json!({"=a": -1})]).unwrap(), "'=a\n-1\n");
}

#[test]
fn a_file_is_replaced_only_when_asked() {
    let folder = tempfile::tempdir().unwrap();
    let (ours, theirs) = (folder.path().join("s.jsonl"), folder.path().join("t.jsonl"));
    let mut early = Output::create(folder.path(), Format::Jsonl).unwrap();
    fs::write(&ours, "precious").unwrap();
    fs::write(&theirs, "precious").unwrap();
    assert_eq!(
        emit(&mut early, "s", &[1]).unwrap_err().kind(),
        ErrorKind::AlreadyExists
    );
    let error = Output::create(folder.path(), Format::Jsonl).unwrap_err();
    assert!(error.to_string().contains("s.jsonl exists"), "{error}");
    assert_eq!(fs::read_to_string(&ours).unwrap(), "precious");

    emit(
        &mut Output::overwrite(folder.path(), Format::Jsonl).unwrap(),
        "s",
        &[1, 2],
    )
    .unwrap();
    assert_eq!(fs::read_to_string(&ours).unwrap(), "1\n2\n");
    assert_eq!(fs::read_to_string(&theirs).unwrap(), "precious");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_names_the_file() {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path().join("s.csv")).unwrap();
    let mut output = Output::create(folder.path(), Format::Csv).unwrap();
    let error = emit(&mut output, "s", &[1]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::StorageFull);
    assert!(error.to_string().contains("s.csv: "), "{error}");
}
