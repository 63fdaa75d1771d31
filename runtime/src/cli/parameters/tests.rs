use std::collections::BTreeMap;

use serde::Deserialize;

use super::*;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Shop {
    tills: u8,
    rate: f64,
    patience: f32,
    stock: u128,
    open: bool,
    name: String,
    limit: Option<u32>,
    motto: Option<String>,
    service: Service,
    door: Door,
    annex: Option<Door>,
    aisles: Vec<Door>,
    tags: Vec<String>,
    corner: (i8, i8),
    prices: BTreeMap<u32, f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Service {
    Instant,
    Fixed(f64),
    Uniform { low: f64, high: f64 },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Door {
    width: u32,
    height: u32,
}

const fn door(width: u32, height: u32) -> Door {
    Door { width, height }
}

impl Default for Shop {
    fn default() -> Self {
        Self {
            tills: 2,
            rate: 0.1,
            patience: f32::INFINITY,
            stock: u128::MAX,
            open: true,
            name: "[5".to_owned(),
            limit: Some(9),
            motto: Some("none".to_owned()),
            service: Service::Uniform {
                low: 1.0,
                high: 2.0,
            },
            door: door(1, 2),
            annex: None,
            aisles: vec![door(3, 4), door(5, 6)],
            tags: vec![String::new()],
            corner: (0, 0),
            prices: [(1, 1.5)].into(),
        }
    }
}

fn set<M: Default + Serialize + DeserializeOwned>(settings: &[&str]) -> Result<M, String> {
    let mut given = Node::default();
    settings.iter().try_for_each(|setting| given.set(setting))?;
    read(&given)
}

#[track_caller]
fn changes(settings: &[&str], change: fn(&mut Shop)) {
    let mut expected = Shop::default();
    change(&mut expected);
    assert_eq!(set(settings), Ok(expected));
}

#[test]
fn scalars_are_read_by_their_type_and_the_rest_stays() {
    changes(&["rate=5"], |shop| shop.rate = 5.0);
    changes(&["tills=9", "tills = 5.0"], |shop| shop.tills = 5);
    changes(&["stock=1e6"], |shop| shop.stock = 1_000_000);
    changes(&["open=off"], |shop| shop.open = false);
    changes(&["name=007"], |shop| shop.name = "007".to_owned());
    changes(&["name=a=b, [c"], |shop| shop.name = "a=b, [c".to_owned());
    changes(&["name=\"a b\""], |shop| shop.name = "a b".to_owned());
}

#[test]
fn options_are_set_and_unset() {
    changes(&["limit=1_000"], |shop| shop.limit = Some(1000));
    changes(&["limit=none", "motto="], |shop| {
        (shop.limit, shop.motto) = (None, None)
    });
    changes(&["motto='none'"], |_| {});
    changes(&["annex.width=7", "annex.height=8"], |shop| {
        shop.annex = Some(door(7, 8))
    });
}

#[test]
fn nested_values_change_in_part_or_whole() {
    changes(&["door.height=9"], |shop| shop.door.height = 9);
    changes(&["door={width=3}", "door.height=9"], |shop| {
        shop.door = door(3, 9)
    });
    changes(&["aisles.1.width=0"], |shop| shop.aisles[1].width = 0);
    changes(&["aisles=[{width=1, height=1}]"], |shop| {
        shop.aisles = vec![door(1, 1)]
    });
    changes(&["tags=it's,\"b,c\""], |shop| {
        shop.tags = vec!["it's".into(), "b,c".into()]
    });
    changes(&["tags=[]", "corner=-1,2"], |shop| {
        (shop.tags, shop.corner) = (vec![], (-1, 2))
    });
    changes(&["prices.2=3"], |shop| {
        shop.prices = [(1, 1.5), (2, 3.0)].into()
    });
    changes(&["prices={2=3}"], |shop| shop.prices = [(2, 3.0)].into());
}

#[test]
fn an_enum_keeps_its_defaults_only_within_a_variant() {
    changes(&["service=instant"], |shop| shop.service = Service::Instant);
    changes(&["service.Uniform.low=0", "service.Fixed=2"], |shop| {
        shop.service = Service::Fixed(2.0)
    });
    changes(&["service.Uniform.high=5"], |shop| {
        shop.service = Service::Uniform {
            low: 1.0,
            high: 5.0,
        }
    });
}

#[test]
fn a_mistake_names_its_cause_and_its_place() {
    for (setting, expected) in [
        ("tils=1", "unknown parameter `tils`: did you mean `tills`?"),
        (
            "door.hieght=1",
            "`door`: unknown parameter `hieght`: did you mean `height`?",
        ),
        (
            "tills=256",
            "`tills`: expected a whole number from 0 to 255, found `256`",
        ),
        (
            "tills=1.5",
            "`tills`: expected a whole number from 0 to 255, found `1.5`",
        ),
        ("rate=1,5", "`rate`: expected a number, found `1,5`"),
        ("rate.x=1", "`rate`: expected a number, found a table"),
        (
            "service=Instnat",
            "`service`: unknown value `Instnat`: did you mean `Instant`?",
        ),
        (
            "annex.width=1",
            "`annex`: `height` has no default here, so it must be set too",
        ),
        (
            "aisles.2.width=1",
            "`aisles`: there is no item `2`: the list has 2, counted from 0",
        ),
        ("corner=1,2,3", "`corner`: expected 2 items, found 3"),
        ("tags=[a", "`tags`: a bracket or a quote is not closed"),
        ("tills", "expected KEY=VALUE"),
    ] {
        assert_eq!(
            set::<Shop>(&[setting]),
            Err(format!("--set {setting}: {expected}"))
        );
    }
}

#[test]
fn nesting_is_bounded() {
    #[derive(Debug, Default, Serialize, Deserialize)]
    struct Tree {
        branches: Branches,
    }
    #[derive(Debug, Default, Serialize, Deserialize)]
    struct Branches(Vec<Branches>);

    let brackets = format!("branches={}", "[".repeat(100_000));
    for setting in [
        "branches=leaf",
        &brackets,
        &format!("{}a=1", "a.".repeat(100_000)),
    ] {
        assert!(set::<Tree>(&[setting]).unwrap_err().ends_with(&too_deep()));
    }
}

#[test]
fn flattened_and_tagged_parameters_work_too() {
    #[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Outer {
        #[serde(flatten)]
        inner: Inner,
        law: Law,
    }
    #[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Inner {
        label: String,
        count: u32,
        share: f64,
    }
    #[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Law {
        #[default]
        Zero,
        Normal {
            mean: f64,
        },
    }
    let outer = set(&["label=12", "count=3.0", "law.kind=Normal", "law.mean=2"]);
    let inner = Inner {
        label: "12".to_owned(),
        count: 3,
        share: 0.0,
    };
    assert_eq!(
        outer,
        Ok(Outer {
            inner,
            law: Law::Normal { mean: 2.0 }
        })
    );
    assert!(
        set::<Outer>(&["cuont=3"])
            .unwrap_err()
            .ends_with("did you mean `count`?")
    );
    assert!(
        set::<Outer>(&["law.mean=3"])
            .unwrap_err()
            .contains("unknown parameter `mean`")
    );
}

#[test]
fn a_variant_that_lacks_its_value_says_how_to_give_it() {
    let error = set::<Shop>(&["service=fixed"]).unwrap_err();
    assert!(
        error.contains("needs a value") && error.contains("`service.Fixed=NUMBER`"),
        "{error}"
    );
}

#[cfg(not(loom))]
#[test]
fn any_setting_or_toml_gives_parameters_or_an_error() {
    let settings: [&[u8]; 5] = [
        b"aisles=[{width=1, height=0x10}, {width=2, height=1_000}]",
        b"service.Uniform={low=1e3, high=inf}",
        b"tags=[a, \"b, c\"]",
        b"prices.7=2.5",
        b"aisles.1.width=7",
    ];
    peekwarp_fuzz::check(&settings, |bytes| {
        set::<Shop>(&[&String::from_utf8_lossy(bytes)]).is_ok()
    });
    let toml = b"tills = 3\ncorner = [1, -2]\nname = \"x\"\n[service.Uniform]\nlow = 0.5\n[[aisles]]\nwidth = 1\nheight = 2\n";
    peekwarp_fuzz::check(&[toml], |bytes| {
        let fields = peekwarp_driver::decode_text(bytes)
            .ok()
            .and_then(|text| source::Source::new("f", &text).parse().ok());
        fields.is_some_and(|fields| {
            read::<Shop>(&Node {
                kind: Kind::Table(fields),
                ..Node::default()
            })
            .is_ok()
        })
    });
}
