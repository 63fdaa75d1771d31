//! The table of arrival rates and servers over time.

use std::collections::BTreeMap;

use peekwarp::toolkit::{Row, Table};
use peekwarp::{Error, Result, Setup};

use super::cells::Changed;
use super::rows::ScheduleRow;
use super::{Tables, Terms};
use crate::queueing::Queueing;
use crate::queueing::checks::{self, MOST_SERVERS};
use crate::queueing::count::Count;
use crate::queueing::rules::{ClassId, Layout, StationRules};
use crate::queueing::schedule::{Change, Rates, Schedule};

/// One value over time, by the bits of the time, which order as it does. Each has its line.
struct Series<T>(BTreeMap<u64, (T, u64)>);

impl<T: Copy + PartialEq> Series<T> {
    fn new() -> Self {
        Self(BTreeMap::new())
    }

    fn add(&mut self, from: f64, value: T, row: &Row<ScheduleRow>, column: &str) -> Result<()> {
        match self.0.insert(from.abs().to_bits(), (value, row.line())) {
            Some((other, line)) if other != value => Err(row.refuse(
                column,
                format_args!("not what line {line} gives for that time"),
            )),
            _ => Ok(()),
        }
    }

    fn changes(&self) -> Vec<Change<T>> {
        let change = |(from, (value, _)): (&u64, &(T, u64))| Change {
            from: f64::from_bits(*from),
            value: *value,
        };
        self.0.iter().map(change).collect()
    }
}

pub fn apply(
    model: &Queueing,
    tables: &Tables,
    changed: &Changed,
    terms: &Terms,
    layout: &mut Layout,
    setup: &mut Setup,
) -> Result<()> {
    let given = checks::length("period", model.period, model.unit)?;
    let Some(table) = &tables.schedule else {
        return match given {
            Some(_) => Err(Error::new("`period` needs a `schedule`")),
            None => Ok(()),
        };
    };
    let implied = implied_period(table, terms)?;
    let period = given.or(implied);
    let mut servers = BTreeMap::<u32, Series<u32>>::new();
    let mut rates = BTreeMap::<(u32, ClassId), Series<f64>>::new();
    for row in table.rows() {
        let station = terms.stations.find(&row.station, &row, "station")?;
        let class = terms
            .classes
            .class_in(&row.class, &row, "class")?
            .unwrap_or(0);
        let from = match (
            checks::cell_time(&row, "from", row.from, terms.unit)?,
            period,
        ) {
            (from, Some(period)) if from > period => {
                return Err(row.refuse("from", format_args!("beyond the period of {period}")));
            }
            (from, Some(period)) if from == period => 0.0,
            (from, _) => from,
        };
        check(&row, &layout.stations[station as usize])?;
        if let Some(number) = row.servers {
            servers
                .entry(station)
                .or_insert_with(Series::new)
                .add(from, number, &row, "servers")?;
        }
        if let Some(rate) = row.rate {
            rates
                .entry((station, class))
                .or_insert_with(Series::new)
                .add(from, rate, &row, "rate")?;
        }
    }
    for (id, series) in servers {
        let (station, changes) = (&mut layout.stations[id as usize], series.changes());
        if let Some(key) = changed
            .servers
            .get(&id)
            .filter(|_| period.is_some() || changes[0].from == 0.0)
        {
            return Err(Error::new(format_args!(
                "`{key}` would have no effect, since {} gives the servers at all times: set those of a row, as in `{}.TIME.servers`",
                table.name(),
                station.name
            )));
        }
        station.servers = Schedule::new(changes, period, station.servers.at(0.0));
    }
    for ((id, class), series) in rates {
        let (station, rates) = (
            &mut layout.stations[id as usize],
            Rates::new(series.changes(), period),
        );
        let class = &mut station.classes[usize::from(class)];
        if let Some(arrivals) = class.arrivals.as_ref().filter(|_| rates.start == 0.0) {
            setup.warn(format_args!(
                "{} gives a rate at all times, so the arrivals {arrivals} at {:?} are not used",
                table.name(),
                station.name
            ));
        }
        class.rates = Some(Box::new(rates));
    }
    Ok(())
}

fn check(row: &Row<ScheduleRow>, station: &StationRules) -> Result<()> {
    let (column, what) = match (row.rate, row.servers) {
        (None, None) => (
            "rate",
            "empty, and so is `servers`; write 0 for none".to_owned(),
        ),
        (Some(..0.0), _) => ("rate", "negative".to_owned()),
        (_, Some(servers)) if servers > MOST_SERVERS => {
            ("servers", format!("above the limit of {MOST_SERVERS}"))
        }
        (_, Some(_)) if station.servers.at(0.0) == Count::UNLIMITED.0 => {
            ("servers", "for a station with unlimited servers".to_owned())
        }
        (_, Some(servers)) if station.limit().is_some_and(|limit| servers > limit) => (
            "servers",
            "more than the station's capacity, which includes their places".to_owned(),
        ),
        _ => return Ok(()),
    };
    Err(row.refuse(column, what))
}

/// Times of day repeat each day, and those with a weekday each week.
fn implied_period(table: &Table<ScheduleRow>, terms: &Terms) -> Result<Option<f64>> {
    if table.rows().any(|row| row.from.has_weekday())
        && let Some(row) = table.rows().find(|row| !row.from.has_weekday())
    {
        return Err(row.refuse("from", "without a weekday, which other rows have"));
    }
    let cycle = table
        .rows()
        .find_map(|row| row.from.cycle()?.counted_in(terms.unit));
    let covers = |cycle: &f64| {
        table
            .rows()
            .all(|row| row.from.counted_in(terms.unit) <= Some(*cycle))
    };
    Ok(cycle.filter(covers))
}
