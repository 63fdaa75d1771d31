//! Processes that wait for servers, amounts and items.

use peekwarp::Result;
use peekwarp::toolkit::{Container, Resource, Store};
use peekwarp_process::{
    Acquire, ContainerId, Env, Interrupt, ResourceId, StoreId, Wait, hold, process, race,
};

use crate::lab::{Lab, Note, after, notes, simulation};

/// Notes when it gets what it asks for, and if it loses that.
#[process]
async fn user(env: &mut Env<Lab>, name: char, request: Acquire, work: f64) -> Result<()> {
    request.await;
    env.note(name);
    if let Err(interrupt) = hold(work).interruptible().await {
        env.note((name, matches!(interrupt, Interrupt::Preempted(_))));
    }
    Ok(())
}

#[test]
fn the_order_is_by_priority_then_rank_then_arrival_and_can_be_changed() {
    #[process]
    async fn clerk(env: &mut Env<Lab>) -> Result<()> {
        let desk = env.add("desk", Resource::new(1));
        let request = |priority, rank| desk.acquire().priority(priority).rank(rank);
        for (name, priority, rank) in [
            ('a', 9, 0.0),
            ('b', 1, 5.0),
            ('c', 1, -2.0),
            ('d', 0, 9.0),
            ('e', 1, 5.0),
        ] {
            env.spawn(user(name, request(priority, rank), 1.0));
        }
        let last = env.spawn(user('f', request(2, 0.0), 1.0));
        hold(1.5).await;
        env.rerank(desk, last, 1, 0.0)
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(clerk()))),
        ["0: 'a'", "1: 'd'", "2: 'c'", "3: 'f'", "4: 'b'", "5: 'e'"]
    );
}

#[test]
fn a_request_for_several_servers_holds_up_the_queue_until_it_gives_up() {
    #[process]
    async fn impatient(env: &mut Env<Lab>, crew: ResourceId) -> Result<()> {
        let got = crew.acquire().servers(3).within(2.0).await;
        env.note(got);
        Ok(())
    }
    let noted = notes(|env| {
        let crew = env.add("crew", Resource::new(3));
        env.spawn(user('a', crew.acquire().servers(2), 5.0));
        env.spawn(impatient(crew));
        env.spawn(user('b', crew.acquire(), 4.0));
        env.spawn(user('c', crew.acquire().servers(3), 1.0));
        Ok(_ = env.spawn(user('d', crew.acquire(), 1.0)))
    });
    assert_eq!(noted, ["0: 'a'", "2: None", "2: 'b'", "6: 'c'", "7: 'd'"]);
}

#[test]
fn preemption_interrupts_the_least_urgent_holder_even_in_a_full_resource() {
    fn init(env: &mut Env<Lab, ()>, capacity: u64) -> Result<()> {
        let crew = env.add("crew", Resource::new(2).preemptive().capacity(capacity));
        env.spawn(user('a', crew.acquire().priority(2), 9.0));
        env.spawn(user('b', crew.acquire().priority(3), 9.0));
        Ok(_ = env.spawn(after(1.0, user('c', crew.acquire(), 1.0))))
    }
    let expected = ["0: 'a'", "0: 'b'", "1: 'c'", "1: ('b', true)"];
    assert_eq!(notes(|env| init(env, 9)), expected);
    assert_eq!(notes(|env| init(env, 2)), expected);
}

#[test]
fn a_server_that_is_granted_and_lost_in_one_instant_goes_to_the_right_process() {
    #[process]
    async fn twice(env: &mut Env<Lab>, crew: ResourceId) -> Result<()> {
        crew.acquire().await;
        hold(1.0).await;
        env.release(crew)?;
        user('b', crew.acquire(), 1.0).await
    }
    let noted = notes(|env| {
        let crew = env.add("crew", Resource::new(1).preemptive());
        env.spawn(twice(crew));
        env.spawn(user('a', crew.acquire().priority(1), 5.0));
        Ok(_ = env.spawn(user('c', crew.acquire().priority(2), 5.0)))
    });
    assert_eq!(noted, ["1: 'b'", "1: 'a'", "1: ('a', true)", "2: 'c'"]);
}

#[test]
fn a_grant_that_comes_too_late_for_its_race_is_passed_on() {
    #[process]
    async fn torn(env: &mut Env<Lab>, left: ResourceId, right: ResourceId) {
        let winner = race((left.acquire(), right.acquire())).await;
        env.note(winner);
        hold(5.0).await;
    }
    #[process]
    async fn owner(env: &mut Env<Lab>) {
        let (left, right) = (
            env.add("left", Resource::new(1)),
            env.add("right", Resource::new(1)),
        );
        left.acquire().await;
        right.acquire().await;
        env.spawn(torn(left, right));
        env.spawn(user('l', left.acquire(), 1.0));
        env.spawn(user('r', right.acquire(), 1.0));
        hold(1.0).await;
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(owner()))),
        ["1: Second(())", "1: 'l'", "6: 'r'"]
    );
}

#[test]
fn a_call_keeps_what_it_acquired_only_if_it_returns() {
    #[process]
    async fn caller(env: &mut Env<Lab>) {
        let desks = env.add("desks", Resource::unlimited());
        desks.acquire().await;
        for patience in [3.0, 1.5] {
            let ended = after(1.0, user('u', desks.acquire(), 1.0))
                .within(patience)
                .await;
            env.note((ended.is_some(), env[desks].len()));
        }
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(caller()))),
        ["1: 'u'", "2: (true, 2)", "3: 'u'", "3.5: (false, 2)"]
    );
}

#[test]
fn a_shift_lets_processes_in_and_a_full_queue_turns_them_away() {
    #[process]
    async fn manager(env: &mut Env<Lab>) -> Result<()> {
        let desk = env.add("desk", Resource::new(0).capacity(1));
        env.spawn(user('a', desk.acquire(), 1.0));
        hold(2.0).await;
        let admitted = desk.acquire().unless_full().await;
        env.note(admitted);
        env.change(desk, |desk, cx| desk.set_servers(1, cx))?
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(manager()))),
        ["2: None", "2: 'a'"]
    );
    let outcome = simulation(Lab::new(1, |env, _| Ok(_ = env.spawn(manager()))))
        .end(4.0)
        .run()
        .unwrap();
    let statistics = outcome.statistics();
    assert_eq!(
        (
            statistics["desk.refused"].count(),
            statistics["desk.wait"].mean()
        ),
        (1, 2.0)
    );
    assert_eq!(statistics["desk.utilisation"].mean(), 0.5);
}

#[test]
fn a_container_serves_in_order_and_a_cancelled_request_lets_the_next_in() {
    #[process]
    async fn transfer(
        env: &mut Env<Lab>,
        tank: ContainerId,
        amount: f64,
        patience: f64,
    ) -> Result<()> {
        let wait = if amount < 0.0 {
            tank.get(-amount)
        } else {
            tank.put(amount)
        };
        let is_done = wait.within(patience).await.is_some();
        env.note((amount, is_done, env[tank].level()));
        Ok(())
    }
    let noted = notes(|env| {
        let tank = env.add("tank", Container::new(10.0, 5.0)?);
        env.spawn(transfer(tank, -8.0, 1.0));
        env.spawn(transfer(tank, -3.0, 9.0));
        env.spawn(transfer(tank, 8.0, 9.0));
        Ok(_ = env.spawn(after(2.0, transfer(tank, -10.0, 9.0))))
    });
    assert_eq!(
        noted,
        [
            "1: (-8.0, false, 5.0)",
            "1: (-3.0, true, 2.0)",
            "1: (8.0, true, 10.0)",
            "2: (-10.0, true, 0.0)"
        ]
    );
}

#[test]
fn a_store_gives_each_the_oldest_item_that_suits_it_and_blocks_when_full() {
    #[process]
    async fn buyer(env: &mut Env<Lab>, shelf: StoreId<String>, start: String) -> Result<()> {
        let item = shelf
            .get_where(|item| item.starts_with(&start))
            .within(9.0)
            .await;
        env.note((start, item));
        Ok(())
    }
    #[process]
    async fn seller(env: &mut Env<Lab>, shelf: StoreId<String>) {
        for item in ["pear", "plum", "fig", "kiwi"].map(String::from) {
            hold(1.0).await;
            shelf.put(item).await;
        }
        env.note(env[shelf].len());
    }
    let noted = notes(|env| {
        let shelf = env.add("shelf", Store::new().capacity(2));
        for start in ["z", "k", "pl"] {
            env.spawn(buyer(shelf, start.to_owned()));
        }
        env.spawn(after(6.0, buyer(shelf, String::new())));
        Ok(_ = env.spawn(seller(shelf)))
    });
    assert_eq!(
        noted,
        [
            "2: (pl, Some(plum))",
            "6: (, Some(pear))",
            "6: 2",
            "6: (k, Some(kiwi))",
            "9: (z, None)"
        ]
    );
}

#[test]
fn each_branch_of_a_race_releases_its_own_server() {
    #[process]
    async fn job(env: &mut Env<Lab>, crew: ResourceId, work: f64) -> Result<()> {
        crew.acquire().await;
        hold(work).await;
        env.release(crew)
    }
    #[process]
    async fn impatient_pair(env: &mut Env<Lab>, crew: ResourceId) {
        race((job(crew, 1.0), job(crew, 9.0))).await;
        env.spawn(user('a', crew.acquire().servers(2), 1.0));
        hold(100.0).await;
    }
    let noted = notes(|env| {
        let crew = env.add("crew", Resource::new(2));
        Ok(_ = env.spawn(impatient_pair(crew)))
    });
    assert_eq!(noted, ["1: 'a'"]);
}

#[test]
fn a_preemption_goes_to_the_branch_that_held_the_server() {
    #[process]
    async fn idle(env: &mut Env<Lab>) {
        let woken = hold(50.0).interruptible().await;
        env.note(("idle", woken.is_err()));
    }
    #[process]
    async fn firm(_: &mut Env<Lab>, crew: ResourceId) {
        crew.acquire().priority(1).await;
        hold(9.0).await;
    }
    #[process]
    async fn victim(env: &mut Env<Lab>, crew: ResourceId) {
        race((idle(), user('a', crew.acquire().priority(1), 9.0))).await;
        let outer = race((firm(crew), idle())).interruptible().await;
        env.note(("outer", outer.is_err()));
    }
    let noted = notes(|env| {
        let crew = env.add("crew", Resource::new(1).preemptive());
        env.spawn(after(2.0, user('b', crew.acquire(), 1.0)));
        env.spawn(after(5.0, user('c', crew.acquire(), 1.0)));
        Ok(_ = env.spawn(victim(crew)))
    });
    assert_eq!(
        noted,
        [
            "0: 'a'",
            "2: 'b'",
            "2: ('a', true)",
            "5: 'c'",
            "5: (outer, true)"
        ]
    );
}

#[test]
fn a_store_serves_in_order_and_a_blocked_putter_delays_no_getter() {
    #[process]
    async fn getter(env: &mut Env<Lab>, store: StoreId<u64>, least: u64, gives: Option<u64>) {
        let item = store.get_where(|item| *item >= least).await;
        env.note((least, item));
        if let Some(item) = gives {
            store.put(item).await;
        }
    }
    #[process]
    async fn putter(_: &mut Env<Lab>, store: StoreId<u64>, items: Vec<u64>) {
        for item in items {
            store.put(item).await;
        }
    }
    #[process]
    async fn chooser(env: &mut Env<Lab>, urgent: StoreId<u64>, normal: StoreId<u64>) {
        hold(1.0).await;
        let first = race((urgent.get(), normal.get())).await;
        env.note(first);
    }
    let noted = notes(|env| {
        let [store, normal] = ["store", "normal"].map(|name| env.add(name, Store::new()));
        for (least, gives) in [(5, None), (1, Some(9)), (0, None)] {
            env.spawn(getter(store, least, gives));
        }
        let urgent = env.add("urgent", Store::new().capacity(1));
        for (store, items) in [(store, vec![1]), (urgent, vec![2, 3]), (normal, vec![4])] {
            env.spawn(putter(store, items));
        }
        Ok(_ = env.spawn(chooser(urgent, normal)))
    });
    assert_eq!(noted, ["0: (1, 1)", "0: (5, 9)", "1: First(2)"]);
}
