//! What detailed stations report.

use std::collections::BTreeMap;

use peekwarp::toolkit::{Histogram, Measure, Span, Statistic};
use peekwarp::{Context, Result, Sample};
use serde::Serialize;

use super::Station;
use super::measures::JobMeasures;
use super::visit::{Outcome, Visit};
use crate::queueing::count::Count;
use crate::queueing::rules::{ClassId, Destination, Layout, StationRules};
use crate::queueing::{QueueRow, Queueing, known};

/// By the name of a station or an exit.
pub type Results<'a> = BTreeMap<&'a str, Entry<'a>>;

#[derive(Serialize)]
#[serde(untagged)]
pub enum Entry<'a> {
    Station(Box<Figures<'a>>),
    Exit(ExitFigures<'a>),
}

/// Of a station, or of a class there. The figures of nothing are `None`.
#[derive(Serialize)]
pub struct Figures<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    station: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    class: Option<&'a str>,
    utilisation: Option<f64>,
    queue: Option<f64>,
    wait: Option<f64>,
    arrived: u64,
    served: u64,
    lost: u64,
    reneged: u64,
    within_target: Option<f64>,
    wait_p50: Option<f64>,
    wait_p90: Option<f64>,
    wait_p95: Option<f64>,
    wait_max: Option<f64>,
    stay: Option<f64>,
    busy: Option<f64>,
    blocked: Option<f64>,
    preempted: u64,
    waiting: u64,
    waiting_max: Option<f64>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    classes: BTreeMap<&'a str, Self>,
}

#[derive(Serialize)]
pub struct ExitFigures<'a> {
    left: u64,
    sojourn: Option<f64>,
    sojourn_p50: Option<f64>,
    sojourn_p90: Option<f64>,
    sojourn_p95: Option<f64>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    classes: BTreeMap<&'a str, Self>,
}

impl ExitFigures<'_> {
    fn of(sojourn: &Statistic) -> Self {
        Self {
            left: sojourn.count(),
            sojourn: known(sojourn.mean()),
            sojourn_p50: known(sojourn.quantile(0.5)),
            sojourn_p90: known(sojourn.quantile(0.9)),
            sojourn_p95: known(sojourn.quantile(0.95)),
            classes: BTreeMap::new(),
        }
    }
}

pub fn results<'a>(layout: &'a Layout, stations: &[&Station], span: Span) -> Results<'a> {
    let mut results = Results::new();
    // By exit: of all jobs, and then of each class.
    let mut sojourns =
        vec![vec![Histogram::default().over(span); layout.classes.len()]; layout.exits.len()];
    for (rules, station) in layout.stations.iter().zip(stations) {
        let figures = Figures {
            classes: station.class_figures(rules, layout, span).collect(),
            ..station.figures(&station.measures.all, None, rules, span)
        };
        results.insert(&rules.name, Entry::Station(Box::new(figures)));
        for (departure, sojourn) in &station.measures.sojourns {
            let Some(exit) = departure.exit else { continue };
            let own = Some(usize::from(departure.class)).filter(|class| *class > 0);
            for index in [0].into_iter().chain(own) {
                sojourns[usize::from(exit)][index]
                    .merge(&sojourn.over(span))
                    .expect("both are histograms");
            }
        }
    }
    for (name, sojourns) in layout.exits.iter().zip(&sojourns) {
        let classes = layout.classes.iter().zip(sojourns).skip(1);
        let figures = ExitFigures {
            classes: classes
                .map(|(class, sojourn)| (&**class, ExitFigures::of(sojourn)))
                .collect(),
            ..ExitFigures::of(&sojourns[0])
        };
        results.insert(name, Entry::Exit(figures));
    }
    results
}

impl Station {
    /// Unlimited servers have no utilisation.
    fn has_limit(&self) -> bool {
        Count(self.servers) != Count::UNLIMITED
    }

    fn figures(
        &self,
        jobs: &JobMeasures,
        class: Option<ClassId>,
        rules: &StationRules,
        span: Span,
    ) -> Figures<'static> {
        let queued = self.queue.visits.iter().map(|(_, visit)| visit);
        let queued = queued.filter(|visit| class.is_none_or(|class| class == visit.job.class));
        let unseen: Vec<_> = queued.filter(|visit| visit.began.is_none()).collect();
        let is_late = |visit: &&&Visit| {
            rules
                .class(visit.job.class)
                .target
                .is_some_and(|target| span.end > visit.arrived + target)
        };
        let (timely, late) = (
            jobs.timely.count(),
            jobs.late.count() + unseen.iter().filter(is_late).count() as u64,
        );
        let (wait, busy) = (jobs.wait.over(span), jobs.busy.over(span).mean());
        Figures {
            station: None,
            class: None,
            utilisation: known(busy / self.measures.staffed.over(span).mean())
                .filter(|_| self.has_limit()),
            queue: known(jobs.queue.over(span).mean()),
            wait: known(wait.mean()),
            arrived: jobs.arrived.count(),
            served: jobs.served.count(),
            lost: jobs.lost.count(),
            reneged: jobs.reneged.count(),
            within_target: known(timely as f64 / (timely + late) as f64),
            wait_p50: known(wait.quantile(0.5)),
            wait_p90: known(wait.quantile(0.9)),
            wait_p95: known(wait.quantile(0.95)),
            wait_max: known(wait.max()),
            stay: known(jobs.stay.mean()),
            busy: known(busy),
            blocked: known(jobs.blocked.over(span).mean()),
            preempted: jobs.preempted.count(),
            waiting: jobs.queue.value() as u64,
            waiting_max: unseen
                .iter()
                .map(|visit| span.end - visit.arrived)
                .reduce(f64::max),
            classes: BTreeMap::new(),
        }
    }

    fn class_figures<'a>(
        &self,
        rules: &StationRules,
        layout: &'a Layout,
        span: Span,
    ) -> impl Iterator<Item = (&'a str, Figures<'a>)> {
        let classes = (1..).zip(&layout.classes[1..]).zip(&self.measures.classes);
        classes.map(move |((class, name), jobs)| {
            (&**name, self.figures(jobs, Some(class), rules, span))
        })
    }

    pub fn finish(&self, layout: &Layout, cx: &mut Context<Queueing>) -> Result<()> {
        let (rules, all) = (&layout.stations[cx.id() as usize], &self.measures.all);
        let station = Some(&*rules.name);
        cx.emit(
            "stations",
            &Figures {
                station,
                ..self.figures(all, None, rules, cx.span())
            },
        )?;
        for (class, figures) in self.class_figures(rules, layout, cx.span()) {
            cx.emit(
                "classes",
                &Figures {
                    station,
                    class: Some(class),
                    ..figures
                },
            )?;
        }
        self.record_unfinished(layout, cx)?;
        if self.has_limit() {
            cx.publish("utilisation", &self.measures.utilisation)?;
        }
        cx.publish("queue", &all.queue)?;
        cx.publish("wait", &all.wait)?;
        cx.publish("lost", &all.lost)?;
        cx.publish("reneged", &all.reneged)?;
        self.publish_sojourns(layout, cx)
    }

    fn record_unfinished(&self, layout: &Layout, cx: &mut Context<Queueing>) -> Result<()> {
        for (_, blocked) in self.blocked.iter() {
            blocked.visit.record(
                Outcome::Blocked,
                Some(Destination::Station(blocked.to)),
                layout,
                cx,
            )?;
        }
        for (_, service) in self.serving.iter() {
            service.visit.record(Outcome::InService, None, layout, cx)?;
        }
        self.queue
            .visits
            .iter()
            .try_for_each(|(_, visit)| visit.record(Outcome::Waiting, None, layout, cx))
    }

    fn publish_sojourns(&self, layout: &Layout, cx: &mut Context<Queueing>) -> Result<()> {
        // Every run has each statistic, also if no job has left.
        let (nothing, classes) = (
            Histogram::default(),
            if cx.id() == 0 {
                layout.classes.len()
            } else {
                0
            },
        );
        let empty = (0..classes as ClassId).map(|class| (class, &nothing));
        let measured = self
            .measures
            .sojourns
            .iter()
            .map(|(departure, sojourn)| (departure.class, sojourn));
        for (class, sojourn) in empty.chain(measured) {
            cx.publish("sojourn", sojourn)?;
            if let Some(name) = layout.class_name(class) {
                cx.publish(&format!("sojourn.{name}"), sojourn)?;
            }
        }
        Ok(())
    }

    pub fn sample(&self, layout: &Layout, id: u32, cx: &mut Sample) -> Result<()> {
        let (time, station) = (cx.now(), &*layout.stations[id as usize].name);
        let row = |class, jobs: &JobMeasures| QueueRow {
            time,
            station,
            class,
            queue: jobs.queue.value() as u64,
            busy: jobs.busy.value() as u64,
            blocked: jobs.blocked.value() as u64,
            servers: self.has_limit().then_some(self.servers),
        };
        cx.emit("queues", &row(None, &self.measures.all))?;
        let mut classes = layout.classes[1..].iter().zip(&self.measures.classes);
        classes.try_for_each(|(name, jobs)| cx.emit("class_queues", &row(Some(name), jobs)))
    }
}
