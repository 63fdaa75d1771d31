//! New runs from another run's snapshot.

use peekwarp::{Context, Model, Result, Rng, Setup, Simulation};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, simulation};
use peekwarp_test_support::signal::DEADLINE;
use serde::Serialize;

use super::{Folders, contents};

fn branch<M: Model + Serialize>(model: M, of: &Folders) -> Simulation<M> {
    Simulation::branch(model, of.store())
        .unwrap()
        .max_wall(DEADLINE)
}

#[test]
fn a_branch_with_nothing_changed_is_the_unbroken_run_and_leaves_the_snapshot() {
    for number in [1, 3, 5, 6] {
        let (model, trunk) = (|| Chaos::generate(number), Folders::new());
        trunk
            .start(model())
            .seed(4)
            .warm_up(5.0)
            .end(10.0)
            .run()
            .unwrap();
        let before = contents(trunk.0.path());
        let oracle = Rig::Sequential.run(|| simulation(model()).seed(4).warm_up(5.0).end(25.0));
        for rig in [Rig::Sequential, Rig::Threads(3), Rig::Udp(2, 1)] {
            let run = rig.run(|| branch(model(), &trunk).end(25.0));
            assert_eq!(
                run.outcome().digest(),
                oracle.outcome().digest(),
                "{number} {rig:?}"
            );
            assert!(!run.records.is_empty() && oracle.records.ends_with(&run.records));
        }
        assert!(contents(trunk.0.path()) == before);
    }
}

/// At each whole time it emits what `prepare` drew, a draw of each of its generators, and its label.
#[derive(Serialize)]
struct Dice {
    label: u32,
    objects: u32,
    #[serde(skip)]
    prepared: u32,
}

impl Model for Dice {
    type State = Rng;
    type Event = ();

    fn objects(&self) -> u32 {
        self.objects
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        self.prepared = setup.rng().below(1 << 30);
        Ok(())
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Rng> {
        cx.send(0, 1.0, ()).map(|_| cx.generator("own"))
    }

    fn handle(&self, own: &mut Rng, (): &(), cx: &mut Context<Self>) -> Result<()> {
        let draws = [
            self.prepared,
            cx.rng().below(1 << 30),
            own.below(1 << 30),
            self.label,
        ];
        cx.emit("draws", &draws)?;
        cx.send(0, 1.0, ()).map(drop)
    }
}

#[test]
fn another_seed_changes_every_generator_but_that_of_prepare_and_a_branch_can_be_resumed() {
    let dice = |label, objects| Dice {
        label,
        objects,
        prepared: 0,
    };
    let last = |make: &(dyn Fn() -> Simulation<Dice> + Sync)| -> [u32; 4] {
        serde_json::from_str(Rig::Threads(2).run(make).records.last().unwrap().json()).unwrap()
    };
    let (trunk, own) = (Folders::new(), Folders::new());
    simulation(dice(0, 1))
        .end(3.0)
        .checkpoint(trunk.store())
        .run()
        .unwrap();
    let unbroken = last(&|| simulation(dice(0, 1)).end(9.0));
    let changed = last(&|| branch(dice(7, 1), &trunk).seed(2).end(9.0));
    assert_eq!(
        [0, 1, 2].map(|at| changed[at] == unbroken[at]),
        [true, false, false]
    );
    assert_eq!(changed[3], 7);

    branch(dice(7, 1), &trunk)
        .seed(2)
        .end(5.0)
        .checkpoint(own.store())
        .run()
        .unwrap();
    assert_eq!(last(&|| branch(dice(7, 1), &own).end(9.0)), changed);
    assert_eq!(
        last(&|| Simulation::resume(dice(7, 1), own.store())
            .unwrap()
            .end(9.0)),
        changed
    );

    let why = branch(dice(0, 2), &trunk).run().unwrap_err().to_string();
    assert!(
        why.contains("it has 1 objects, and the model now has 2"),
        "{why}"
    );
}
