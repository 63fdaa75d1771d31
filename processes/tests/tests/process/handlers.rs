//! The toolkit's resources and pool of ids, used as handlers use them. A process only plays the script.

use std::collections::BTreeSet;

use peekwarp::Result;
use peekwarp::toolkit::{Container, IdPool, Lease, Request, Resource, Ticket, Transfer};
use peekwarp_process::{Env, hold, move_to, process};

use crate::lab::{Lab, Note, notes, simulation};

fn submit(env: &mut Env<Lab>, request: Request<u32>) -> Result<Ticket> {
    let admission = env.state.crew.as_mut().unwrap().submit(request, env.cx)?;
    Ok(admission.ticket.unwrap())
}

/// Calls a method of the state's resource.
macro_rules! crew {
    ($env:ident.$method:ident($($argument:expr),*)) => {
        $env.state.crew.as_mut().unwrap().$method($($argument,)* $env.cx)?
    };
}

#[test]
fn a_ticket_cancels_or_reranks_a_request_which_keeps_its_patience() {
    #[process]
    async fn reshuffle(env: &mut Env<Lab>) -> Result<()> {
        env.state.crew = Some(Resource::new(1));
        let first = submit(env, Request::new(0, 4.0))?;
        let cancelled = submit(env, Request::new(1, 1.0).patience(3.0))?;
        let demoted = submit(env, Request::new(2, 1.0).patience(5.5))?;
        for (customer, work) in [(3, 2.0), (4, 1.0)] {
            submit(env, Request::new(customer, work).rank(work))?;
        }
        hold(1.0).await;
        let cancels = [
            crew!(env.cancel(first)),
            crew!(env.cancel(cancelled)),
            crew!(env.cancel(cancelled)),
        ];
        let reranks = [
            crew!(env.rerank(first, 0, 0.0)),
            crew!(env.rerank(demoted, 1, 0.0)),
        ];
        env.note((cancels, reranks));
        Ok(())
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(reshuffle()))),
        [
            "1: ([None, Some(1), None], [false, true])",
            "4: (served, 0)",
            "5: (served, 4)",
            "5.5: (reneged, 2)",
            "7: (served, 3)"
        ]
    );
}

#[test]
fn a_request_that_is_reranked_above_a_service_preempts_it() {
    #[process]
    async fn overtake(env: &mut Env<Lab>) -> Result<()> {
        env.state.crew = Some(Resource::new(1).preemptive());
        submit(env, Request::new(0, 4.0).priority(1))?;
        let second = submit(env, Request::new(1, 1.0).priority(1).rank(-1.0))?;
        hold(1.0).await;
        crew!(env.rerank(second, 0, 0.0));
        let refusal = submit(env, Request::new(2, 1.0).servers(2)).unwrap_err();
        assert!(
            refusal
                .to_string()
                .contains("a preemptive resource gives one at a time")
        );
        Ok(())
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(overtake()))),
        ["2: (served, 1)", "5: (served, 0)"]
    );
}

#[test]
fn a_team_stands_still_while_any_of_its_servers_is_down() {
    #[process]
    async fn break_down(env: &mut Env<Lab>) -> Result<()> {
        env.state.crew = Some(Resource::new(3));
        submit(env, Request::new(0, 4.0).servers(2))?;
        submit(env, Request::until_released(1).servers(3))?;
        for (server, is_down) in [(1, true), (0, true), (1, false), (0, false)] {
            hold(1.0).await;
            match is_down {
                true => crew!(env.suspend(server)),
                false => crew!(env.resume(server)),
            }
        }
        hold(4.0).await;
        let released = crew!(env.release(2));
        env.note((
            released,
            env.state.crew.as_ref().unwrap().customer(1).copied(),
        ));
        Ok(())
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(break_down()))),
        ["7: (served, 0)", "7: Granted(0)", "8: (1, None)"]
    );
}

#[test]
fn under_any_script_each_customer_leaves_once_and_no_server_is_lost() {
    const SERVERS: u32 = 4;

    #[process]
    async fn at_random(env: &mut Env<Lab>) -> Result<()> {
        env.state.crew = Some(Resource::new(SERVERS));
        let (mut tickets, mut sizes) = (Vec::new(), Vec::new());
        for _ in 0..150 {
            let [action, small, other] = [12, SERVERS, SERVERS].map(|bound| env.rng().below(bound));
            let ticket = tickets.iter().rev().nth(other as usize).copied();
            match (action, ticket) {
                (0, Some(ticket)) => {
                    if let Some(customer) = crew!(env.cancel(ticket)) {
                        env.note(("cancelled", customer));
                    }
                }
                (1, Some(ticket)) => _ = crew!(env.rerank(ticket, small as u8, -1.0)),
                (2, _) => crew!(env.suspend(small)),
                (3..=5, _) => crew!(env.resume(small)),
                (6, _) => crew!(env.set_servers(small + other)),
                _ => {
                    let request =
                        Request::new(tickets.len() as u32, other.into()).servers(small + 1);
                    let request = request.rank(env.rng().below(3).into()).patience(6.0);
                    tickets.push(submit(env, request)?);
                    sizes.push(small as usize + 1);
                }
            }
            let crew = env.state.crew.as_ref().unwrap();
            let served: Vec<_> = (0..2 * SERVERS)
                .filter_map(|server| crew.customer(server))
                .collect();
            for customer in &served {
                assert_eq!(
                    served.iter().filter(|other| *other == customer).count(),
                    sizes[**customer as usize]
                );
            }
            assert_eq!(
                crew.len() as usize,
                BTreeSet::from_iter(served).len() + crew.waiting().count()
            );
            hold(env.rng().below(3).into()).await;
        }
        crew!(env.set_servers(SERVERS));
        for server in 0..SERVERS {
            crew!(env.resume(server));
        }
        hold(100.0).await;
        assert_eq!(env.state.notes.len(), tickets.len());
        assert!(env.state.crew.as_ref().unwrap().is_empty());
        let last = crew!(env.submit(Request::new(0, 1.0).servers(SERVERS)));
        assert!(last.server.is_some());
        assert!(crew!(env.submit(Request::new(0, 1.0))).server.is_none());
        Ok(())
    }
    let lab = Lab::new(40, |env, _| Ok(_ = env.spawn(at_random())));
    let outcome = simulation(lab).run().unwrap();
    for exit in ["served", "reneged", "cancelled"] {
        let notes = outcome
            .states()
            .iter()
            .flat_map(|object| &object.state.notes);
        assert!(
            notes.filter(|note| note.contains(exit)).count() > 20,
            "{exit}"
        );
    }
}

#[test]
fn a_container_is_not_held_up_by_rounding() {
    #[process]
    async fn drain(env: &mut Env<Lab>) -> Result<()> {
        let mut tank = Container::new(0.3, 0.3)?;
        for customer in 0..3 {
            tank.get(customer, 0.1, env.cx)?;
            assert_eq!(tank.poll(env.cx), Some(Transfer::Got(customer)));
        }
        let puts = [(); 4].map(|()| tank.try_put(0.1, env.cx).unwrap());
        env.note((puts, tank.level()));
        Ok(())
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(drain()))),
        ["0: ([true, true, true, false], 0.3)"]
    );
}

#[test]
fn a_pool_lends_spare_objects_and_takes_them_back() {
    #[process]
    async fn call(env: &mut Env<Lab>, lease: Lease, number: u32) -> Result<()> {
        env.note(number);
        move_to(0, 1.5).await;
        env.state.ids.as_mut().unwrap().free(lease)
    }
    #[process]
    async fn exchange(env: &mut Env<Lab>, gap: f64) -> Result<()> {
        env.state.ids = Some(IdPool::new(1..3));
        for number in 0..5 {
            let lease = env.state.ids.as_mut().unwrap().take()?;
            env.spawn_in(lease.id(), 0.0, call(lease, number))?;
            hold(gap).await;
        }
        Ok(())
    }
    let run = |gap| {
        let lab = Lab::new(3, move |env, _| {
            Ok(_ = (env.cx.id() == 0).then(|| env.spawn(exchange(gap))))
        });
        simulation(lab).run()
    };
    let outcome = run(1.0).unwrap();
    let notes: Vec<_> = outcome
        .states()
        .iter()
        .map(|object| object.state.notes.join(", "))
        .collect();
    assert_eq!(notes, ["", "0: 0, 2: 2, 4: 4", "1: 1, 3: 3"]);
    let error = run(0.5).unwrap_err().to_string();
    assert!(
        error.contains("all 2 ids of the pool are in use"),
        "{error}"
    );
}
