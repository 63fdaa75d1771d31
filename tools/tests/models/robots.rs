use peekwarp_models::Robots;

use crate::support::{assert_refused, one_answer, result, sequential};

fn few() -> Robots {
    Robots {
        robots: 12,
        size: 8,
        change_time: 20.0,
        memory: 30.0,
        ..Robots::default()
    }
}

#[test]
fn accesses_and_messages_explore_the_same_way() {
    let [touching, sending] =
        [false, true].map(|messages| sequential(Robots { messages, ..few() }, 300.0));
    assert!(touching.states() == sending.states() && result(&touching, "meetings") > 100.0);
    assert!(touching.stats().accesses > 0 && sending.stats().accesses == 0);
    assert!(3 * touching.stats().committed < sending.stats().committed);
}

#[test]
fn a_robot_learns_more_in_company_than_its_own_moves_can_show() {
    let crowd = sequential(Robots::default(), 50.0);
    let moves_each = result(&crowd, "moves") / 100.0;
    assert!(
        result(&crowd, "known") * 900.0 > 3.0 * moves_each,
        "{}",
        crowd.results()
    );
    let alone = sequential(
        Robots {
            robots: 1,
            obstacles: 0.0,
            memory: 1e6,
            ..few()
        },
        150.0,
    );
    assert_eq!(result(&alone, "known"), 1.0);
    assert_refused(|model: &mut Robots| model.size = 0, "`size`");
}

#[test]
fn it_has_one_answer() {
    one_answer(&few(), 80.0);
}
