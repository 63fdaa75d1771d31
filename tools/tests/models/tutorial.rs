/// The example has its own tests, so they run the tutorial's code.
#[test]
fn the_tutorials_code_is_the_example() {
    let tutorial = include_str!("../../../docs/tutorial.md");
    let blocks = tutorial
        .split("```rust")
        .skip(1)
        .filter_map(|rest| rest.split("```").next());
    let is_code = |line: &&str| !line.is_empty();
    let code: Vec<_> = blocks.flat_map(str::lines).filter(is_code).collect();
    let example: Vec<_> = include_str!("../../../sim-models/examples/hospitals.rs")
        .lines()
        .filter(is_code)
        .collect();
    assert_eq!(code, example);
}
