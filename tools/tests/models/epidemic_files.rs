use peekwarp::{Digest, RunError, Simulation};
use peekwarp_models::Epidemic;
use tempfile::TempDir;

use crate::support::records;

const PLACES: &str = "name,population,first cases\nZürich,4000,10\nSt. Gallen,1250,0\nChur,900,0\n";
const LINKS: &str =
    "from,to,travel time,rate\nZürich,St. Gallen,1.5,0.125\nSt. Gallen,Zürich,1.250,2\n";

fn with_files() -> Epidemic {
    Epidemic {
        places: Some("places.csv".into()),
        links: Some("links.csv".into()),
        ..Epidemic::default()
    }
}

fn simulation(places: &[u8], links: &[u8]) -> (Simulation<Epidemic>, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("places.csv"), places).unwrap();
    std::fs::write(folder.path().join("links.csv"), links).unwrap();
    (
        Simulation::new(with_files())
            .directory(folder.path())
            .end(2400.0),
        folder,
    )
}

fn digest(places: &[u8], links: &[u8]) -> Result<Digest, RunError> {
    let (simulation, _folder) = simulation(places, links);
    Ok(simulation.run()?.digest())
}

#[test]
fn each_place_has_a_daily_curve() {
    let (simulation, _folder) = simulation(PLACES.as_bytes(), LINKS.as_bytes());
    let curve = records(simulation);
    assert_eq!(curve.len(), 300);
    let first = serde_json::json!({
        "day": 0, "place": "Zürich", "susceptible": 3990, "exposed": 10, "infectious": 0, "recovered": 0, "cases": 10,
    });
    assert_eq!(curve[0], first);
    let last = |place: &str| curve.iter().rfind(|row| row["place"] == place).unwrap();
    assert!(
        last("St. Gallen")["cases"].as_u64() > Some(0),
        "the disease follows the link"
    );
    assert_eq!(
        (&last("Chur")["day"], &last("Chur")["susceptible"]),
        (&99.into(), &900.into())
    );
}

#[test]
fn files_as_spreadsheets_save_them_read_like_clean_ones() {
    fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    }
    let forms: [fn(&str) -> Vec<u8>; 12] = [
        |text| format!("\u{feff}{text}").replace('\n', "\r\n").into(),
        |text| text.trim_end().replace('\n', "\r").into(),
        |text| {
            utf16(
                &format!("\u{feff}{text}").replace(',', "\t"),
                u16::to_le_bytes,
            )
        },
        |text| utf16(text, u16::to_be_bytes),
        |text| text.chars().map(|latin| latin as u8).collect(),
        |text| text.replace(',', ";").into(),
        |text| {
            text.replace(',', ";")
                .replace("1.", "1,")
                .replace("0.", "0,")
                .into()
        },
        |text| {
            text.replace("name", "NAME")
                .replace("travel time", "Travel_Time")
                .into()
        },
        |text| text.replace('\n', "\n\n,,\n").into(),
        |text| format!("sep=,\nFrom the census; by name,,\n\n{text}").into(),
        |text| text.replace(',', " , ").replace('\n', ",note\n").into(),
        |text| {
            text.replace(",0\n", ",\n")
                .replace("4000", "4000.0")
                .replace("1250", "\"1,250\"")
                .into()
        },
    ];
    let clean = digest(PLACES.as_bytes(), LINKS.as_bytes()).unwrap();
    assert_eq!(
        digest(PLACES.replace('ü', "u\u{308}").as_bytes(), LINKS.as_bytes()).unwrap(),
        clean
    );
    for (number, form) in forms.iter().enumerate() {
        assert_eq!(
            digest(&form(PLACES), &form(LINKS)).unwrap(),
            clean,
            "form {number}"
        );
    }
}

#[test]
fn a_mistake_is_named_with_its_file_and_line() {
    let says =
        |places: &str, links: &str, why: &str| match digest(places.as_bytes(), links.as_bytes()) {
            Err(RunError::Input(message)) => assert!(message.contains(why), "{message}"),
            other => panic!("not refused with {why:?}: {other:?}"),
        };
    for (more, why) in [
        (
            "\r\n\r\nChur,5,0",
            "places.csv, line 7: \"Chur\" in the column `name` is a duplicate of line 4",
        ),
        (
            "Bern,\"1,500\",0",
            "line 5: \"1,500\" in the column `population` is ambiguous: write 1500 or 1.5000",
        ),
        (
            "Bern,1,500,0",
            "line 5: there are more values than headings",
        ),
        ("Total,6150,10", "is a sum and not a place"),
        ("Bern,2.5,0", "is not a whole number"),
        ("Bern,5e9,0", "is above the limit of 4294967295"),
        ("Bern,5,6", "is more than the population of 5"),
        ("Bern", "line 5: \"\" in the column `population` is empty"),
        ("\"Bern,5,0\nBasel,5,0", "line 5: a quote is never closed"),
    ] {
        says(&format!("{PLACES}{more}"), LINKS, why);
    }
    for (more, why) in [
        (
            "Chur,Bern,1,1",
            "links.csv, line 4: \"Bern\" in the column `to` is an unknown place",
        ),
        (
            "Zürich,St. Gallen,1,1",
            "a duplicate of the link from \"Zürich\" on line 2",
        ),
        ("Chur,Zürich,-1,1", "`travel time` is negative"),
        ("Chur,Zürich,1,often", "`rate` is not a number"),
    ] {
        says(PLACES, &format!("{LINKS}{more}"), why);
    }
    says(
        "name;population;first cases\nChur;1.500;0",
        LINKS,
        "line 2: \"1.500\" in the column `population` is ambiguous",
    );
    says(
        "Title\nname,people,first cases",
        LINKS,
        "line 2: the header has no column `population`",
    );
    says("name,population,first cases", LINKS, "there is no place");
    says("", LINKS, "there is no header");
    says("PK\x03\x04", LINKS, "save it as CSV");
}

#[test]
fn any_bytes_give_a_table_or_an_error() {
    let (_, folder) = simulation(PLACES.as_bytes(), LINKS.as_bytes());
    for (name, sample) in [("places.csv", PLACES), ("links.csv", LINKS)] {
        let path = folder.path().join(name);
        peekwarp_fuzz::check(&[sample.as_bytes()], |bytes| {
            std::fs::write(&path, bytes).unwrap();
            // An end before the start is refused just after the files have been read.
            match Simulation::new(with_files())
                .directory(folder.path())
                .end(-1.0)
                .run()
            {
                Err(RunError::Input(why)) => why.starts_with("the end time"),
                other => panic!("{other:?}"),
            }
        });
        std::fs::write(&path, sample).unwrap();
    }
}
