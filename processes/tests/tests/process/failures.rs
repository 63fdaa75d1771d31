//! What a failure says.

use peekwarp::toolkit::{Container, Resource};
use peekwarp::{Error, Result};
use peekwarp_process::{Env, ResourceId, Wait, hold, move_to, process};

use crate::lab::{Lab, after, simulation};

const FIRST_WAIT: u32 = line!() + 4;

#[process]
async fn blunder(env: &mut Env<Lab>, kind: u32, desk: ResourceId) -> Result<()> {
    hold(1.0).await;
    match kind {
        0 => return Err(Error::new("no more beds")),
        1 => panic!("no more doctors"),
        2 => _ = env.send(77, 0.0, 0)?,
        3 => env.release(desk)?,
        4 => hold(-1.0).await,
        5 => _ = move_to(0, 1.0).within(2.0).await,
        6 => move_to(77, 1.0).await,
        7 => desk.acquire().servers(2).await,
        8 => desk.acquire().rank(f64::NAN).await,
        9 => env.add("tank", Container::new(5.0, 0.0)?).get(6.0).await,
        10 => env.process().join().await,
        11 => (desk.acquire().await, desk.acquire().await).1,
        12 => (move_to(1, 1.0).await, desk.acquire().await).1,
        _ => (env.interrupt(env.process())?, hold(1.0).await).1,
    }
    Ok(())
}

#[test]
fn a_failure_names_the_process_the_line_of_its_last_wait_and_the_cause() {
    let causes = [
        "no more beds",
        "no more doctors",
        "bad send: there is no object 77",
        "it releases `desk`, which it has not acquired",
        "bad send: the delay is -1.0",
        "it moves inside a `race` or a `within`",
        "bad send: there is no object 77",
        "a request is for 2 servers, and the resource has never had more than 1",
        "the rank of a request is NaN",
        "the amount is 6, and must be finite and from 0 to the container's capacity of 5",
        "it joins itself",
        "`desk` is full and has refused it",
        "it uses what was added to object 0, and is in object 1",
        "it was interrupted there, and that wait is not `.interruptible()`",
    ];
    for (kind, cause) in (0..).zip(causes) {
        let lab = Lab::new(2, move |env, _| {
            let desk = env.add("desk", Resource::new(1).capacity(1));
            Ok(_ = env.spawn(blunder(kind, desk)))
        });
        let error = simulation(lab).run().unwrap_err().to_string();
        let arm = FIRST_WAIT + 2 + kind;
        let waited = if kind < 4 { FIRST_WAIT } else { arm };
        let expected = format!(
            "in the process `failures::blunder`, which last waited at {}:{waited}: {cause}",
            file!()
        );
        assert!(error.contains(&expected), "{error}");
        assert!(
            kind >= 4 || error.contains(&format!("({}:{arm}:", file!())),
            "{error}"
        );
    }
}

#[test]
fn a_failure_in_a_call_names_the_spawned_process_and_the_innermost_wait() {
    let lab = Lab::new(1, |env, _| {
        let desk = env.add("desk", Resource::new(1));
        Ok(_ = env.spawn(after(1.0, blunder(0, desk))))
    });
    let error = simulation(lab).run().unwrap_err().to_string();
    let expected = format!(
        "`lab::after`, which last waited at {}:{FIRST_WAIT}: no more beds",
        file!()
    );
    assert!(error.contains(&expected), "{error}");
}
