//! A move by messages alone: the baseline for accesses.

use peekwarp::{Context, Result};
use serde::{Deserialize, Serialize};

use super::map::Map;
use super::{Event, Object, Robot, Robots};

/// One step of a move. None has a delay.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message(Step);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Step {
    // For a cell.
    Leave {
        robot: u32,
    },
    Enter {
        robot: u32,
    },
    // For the robot that moves.
    Welcome {
        cell: u32,
        ways: u8,
        others: Vec<u32>,
    },
    Reply {
        cell: u32,
        map: Map,
        others: Vec<u32>,
    },
    // For one that it meets.
    Offer {
        robot: u32,
        cell: u32,
        map: Map,
        others: Vec<u32>,
    },
}

fn send(to: u32, step: Step, cx: &mut Context<Robots>) -> Result<()> {
    cx.send(to, 0.0, Event::Message(Message(step))).map(drop)
}

pub(super) fn enter(robot: &Robot, cell: u32, cx: &mut Context<Robots>) -> Result<()> {
    if let Some(left) = robot.cell {
        send(left, Step::Leave { robot: cx.id() }, cx)?;
    }
    send(cell, Step::Enter { robot: cx.id() }, cx)
}

impl Robots {
    pub(super) fn handle_message(
        &self,
        object: &mut Object,
        Message(step): &Message,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        match *step {
            Step::Leave { robot } => object.cell().map(|cell| cell.dismiss(robot)),
            Step::Enter { robot } => {
                let (ways, others) = object.cell()?.admit(robot);
                send(
                    robot,
                    Step::Welcome {
                        cell: cx.id(),
                        ways,
                        others,
                    },
                    cx,
                )
            }
            Step::Welcome {
                cell,
                ways,
                ref others,
            } => {
                object.robot()?.arrive(cell, ways, cx.now());
                self.meet_next(object.robot()?, cell, others, cx)
            }
            Step::Offer {
                robot,
                cell,
                ref map,
                ref others,
            } => {
                let mut map = map.clone();
                object.robot()?.map.exchange(&mut map);
                send(
                    robot,
                    Step::Reply {
                        cell,
                        map,
                        others: others.clone(),
                    },
                    cx,
                )
            }
            Step::Reply {
                cell,
                ref map,
                ref others,
            } => {
                let robot = object.robot()?;
                robot.map.clone_from(map);
                self.count_meeting(robot, cx);
                self.meet_next(robot, cell, others, cx)
            }
        }
    }

    fn meet_next(
        &self,
        robot: &mut Robot,
        cell: u32,
        others: &[u32],
        cx: &mut Context<Self>,
    ) -> Result<()> {
        match others.split_first() {
            Some((next, rest)) => send(
                *next,
                Step::Offer {
                    robot: cx.id(),
                    cell,
                    map: robot.map.clone(),
                    others: rest.to_vec(),
                },
                cx,
            ),
            None => self.set_out(robot, cell, cx),
        }
    }
}
