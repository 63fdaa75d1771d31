//! The table of routes.

use std::collections::{BTreeMap, HashMap};

use peekwarp::toolkit::{Row, Table};
use peekwarp::{Result, Setup};

use super::Terms;
use super::rows::RouteRow;
use crate::queueing::checks;
use crate::queueing::rules::{ClassId, Destination, Layout, Route};

/// Shares that were rounded, such as three of 0.3334, may miss 1 by this much.
const ROUNDING: f64 = 1e-3;

/// The routes from one station, for one class or for all.
struct Group<'a> {
    routes: Vec<Route>,
    sum: f64,
    last: Row<'a, RouteRow>,
}

pub fn apply(
    table: &Table<RouteRow>,
    terms: &Terms,
    layout: &mut Layout,
    setup: &mut Setup,
) -> Result<()> {
    let mut groups = BTreeMap::<(u32, Option<ClassId>), Group>::new();
    let mut lines = HashMap::new();
    for row in table.rows() {
        let from = terms.stations.find(&row.from, &row, "from")?;
        let class = terms.classes.class_in(&row.class, &row, "class")?;
        let route = route(&row, terms, setup)?;
        if let Some(line) = lines.insert((from, class, route.to, route.becomes), row.line()) {
            let what = format!(
                "the route from {:?} on line {line} again, so their shares are summed",
                row.from
            );
            setup.warn(row.refuse("to", what));
        }
        let earlier = groups.remove(&(from, class));
        let (mut routes, sum) =
            earlier.map_or((Vec::new(), 0.0), |group| (group.routes, group.sum));
        let sum = sum + route.share;
        check_sum(&row, sum, "")?;
        routes.push(route);
        groups.insert(
            (from, class),
            Group {
                routes,
                sum,
                last: row,
            },
        );
    }
    // The routes for all classes come before a class's own.
    for (&(from, class), Group { routes, sum, last }) in &groups {
        let classes = &mut layout.stations[from as usize].classes;
        let Some(class) = class else {
            classes
                .iter_mut()
                .for_each(|class| class.routes.clone_from(routes));
            continue;
        };
        let shared = std::mem::replace(&mut classes[usize::from(class)].routes, routes.clone());
        if *sum < 1.0 - ROUNDING {
            let sum = sum + shared.iter().map(|route| route.share).sum::<f64>();
            check_sum(
                last,
                sum,
                ". That includes the routes for all classes, which hold unless a class's own come to 1",
            )?;
            classes[usize::from(class)].routes.extend(shared);
        }
    }
    Ok(())
}

fn check_sum(row: &Row<RouteRow>, sum: f64, note: &str) -> Result<()> {
    if sum <= 1.0 + ROUNDING {
        return Ok(());
    }
    let (from, sum) = (&row.from, sum as f32);
    Err(row.refuse(
        "share",
        format_args!("too much: the shares from {from:?} come to {sum}, and may not pass 1{note}"),
    ))
}

fn route(row: &Row<RouteRow>, terms: &Terms, setup: &mut Setup) -> Result<Route> {
    let exit = || terms.exits.get(&row.to).map(Destination::Exit);
    let to = terms.stations.get(&row.to).map(Destination::Station).or_else(exit).ok_or_else(|| {
        let file = terms.stations.file();
        row.refuse("to", format_args!("an unknown station: it is not in {file}, and the parameter `exits` does not name it"))
    })?;
    if row.share < 0.0 {
        return Err(row.refuse("share", "negative"));
    }
    checks::time(row, "delay", row.delay.as_ref(), setup)?;
    if row.share == 0.0 {
        let what = "no share, so no job takes this route; if a number has a decimal comma, put quotes round it";
        setup.warn(row.refuse("share", what));
    }
    Ok(Route {
        to,
        share: row.share,
        delay: row.delay.clone(),
        becomes: terms.classes.class_in(&row.becomes, row, "becomes")?,
    })
}
