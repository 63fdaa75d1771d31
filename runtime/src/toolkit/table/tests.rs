use serde::Deserialize;

use super::*;
use crate::toolkit::Distribution;

#[derive(Debug, Deserialize)]
struct Link {
    from: String,
    to: String,
    share: f64,
    delay: Option<Distribution>,
}

/// Each row with the mean of its delay, and then the warnings.
fn read(text: &str) -> Result<Vec<String>, String> {
    let table = Table::<Link>::parse("f", text.as_bytes()).map_err(|error| error.to_string())?;
    let row = |row: Row<Link>| {
        let delay = row.delay.as_ref().map_or(-1.0, Distribution::mean);
        format!("{} {} {} {delay}", row.from, row.to, row.share)
    };
    let warnings = table.warnings().map(str::to_owned);
    Ok(table.rows().map(row).chain(warnings).collect())
}

#[test]
fn ordinary_files_are_read_with_no_warning() {
    for text in [
        "from,to,share,delay\nA,NA,0.5,2.5\nNA,A,1,\n",
        "from,to,share,delay,notes\nA,NA,0.5,2.5,slow\nNA,A,1,n/a,\n",
        "from,to,share,delay\nA,NA,0.5,2.5,\nNA,A,1,,\n",
        "From,To,Share,Delay (min)\nA,NA,0.5,2.5\nNA,A,1,-\n",
        ",Unnamed: 0,from,to,share,delay\n0,0,A,NA,0.5,2.5\n1,1,NA,A,1.0,\n",
        "\"\";\"from\";\"to\";\"share\";\"Delay..min.\"\n\"1\";\"A\";\"NA\";0,5;2,5\n\"2\";\"NA\";\"A\";1;NA\n",
        "\"from\" \"to\" \"share\" \"delay\"\n\"1\" \"A\" \"NA\" 0.5 2.5\n\"2\" \"NA\" \"A\" 1 NA\n",
        "# from  to  share  delay\nA       NA  0.5    2.5\nNA      A   1      NaN\n",
        "<ORIGINAL HEADER>~\tFrom\tTo\tShare\tDelay\t;\n<END OF METADATA>\t\t\n\n~\tfrom\tto\tshare\tdelay\t;\n\tA\tNA\t0.5\t2.5\t;\n\tNA\tA\t1\t\t;\n",
        "from;to;share;delay\nA;NA;0,5;exponential(2,5)\nNA;A;1;\n",
        "from;to;share;delay\nA;NA;0,5;uniform(1,5, 3,5)\nNA;A;1;\n",
        "from;to;share;delay\nA;NA;0,5;uniform(1,4)\nNA;A;1;\n",
        "from;to;share;delay\nA;NA;0,5;uniform(1.500, 3.5)\nNA;A;1;\n",
        "from,to,share,delay\nA,NA,0.5,exponential(2.500)\nNA,A,1,\n",
    ] {
        assert_eq!(read(text).unwrap(), ["A NA 0.5 2.5", "NA A 1 -1"], "{text}");
    }
    assert_eq!(read("to,from,share\nB,A,1\n").unwrap(), ["A B 1 -1"]);
}

#[test]
fn a_doubt_is_named_with_its_line() {
    for (text, row, warning) in [
        (
            "from,to,share,delay,cost\nA,B,1,40\n",
            "A B 1 40",
            "line 2: there are fewer cells",
        ),
        (
            "from,to,share,delay,,\nA,B,1,2,5,\n",
            "A B 1 2",
            "line 2: a value with no heading",
        ),
        (
            "from,to,share,delay,note\nA,B,1,2,5,\n",
            "A B 1 2",
            "line 2: there are more cells",
        ),
        (
            "from,to,share,delay\nA,B,0,3,\nB,A,1,\n",
            "A B 0 3",
            "line 2: there are more cells",
        ),
        (
            "from,to,share,dealy\nA,B,1,2\n",
            "A B 1 -1",
            "not read: \"dealy\"; the table has no `delay`",
        ),
        (
            "from,to,share (%)\nA,B,0.3\n",
            "A B 0.3 -1",
            "the unit in \"share (%)\"",
        ),
        ("# a list\nA B 1\n", "A B 1 -1", "taken for from, to, share"),
        ("A,B,1,2\n", "A B 1 2", "taken for from, to, share, delay"),
        (
            "from;to;share;delay\nA;B;0,5;exponential(1.200)\n",
            "A B 0.5 1200",
            "line 2: \"exponential(1.200)\" in the column `delay` has 1.200, which is read as 1200",
        ),
        (
            "from;to;share;delay\nA;B;1;exponential(1.200)\n",
            "A B 1 1.2",
            "read as 1.2; if that is wrong, write 1200",
        ),
        (
            "from;to;share;delay\nA;B;1;choice(1,5, 2,4)\n",
            "A B 1 3",
            "part values by `;`",
        ),
    ] {
        let read = read(text).unwrap();
        assert_eq!(read[0], row);
        assert!(read.last().unwrap().contains(warning), "{read:?}");
    }
}

#[test]
fn what_cannot_be_read_as_it_was_meant_is_refused() {
    for (text, why) in [
        (
            "from,to,delay\nA,B,1\n",
            "line 1: the header has no column `share`",
        ),
        ("von,nach,anteil\nA,B,1\n", "there is no header"),
        ("from,to,share\nA,B,0,3\n", "line 2: there are more values"),
        ("from,to,share\n1,2,0,3\n", "line 2: there are more values"),
        (
            "from,to,share\nA,B,NA\n",
            "line 2: \"NA\" in the column `share` is not a number",
        ),
        ("from,to,share,delay (per hour)\nA,B,1,2\n", "is a rate"),
        (
            "from to share delay\nA B 2\n",
            "line 2: there are fewer values",
        ),
        (
            "from,to,share\nA,B,x\nfrom,to,share\nA,B,1\n",
            "line 2: \"x\"",
        ),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(why), "{error}");
    }
}
