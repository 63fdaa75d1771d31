//! The test models behind the command line that every model gets.

use std::process::ExitCode;

use peekwarp::cli::App;
use peekwarp_tests::chaos::Chaos;
use peekwarp_tests::hazard::Hazard;
use peekwarp_tests::hog::Hog;
use peekwarp_tests::scratch::Scratch;
use peekwarp_tests::timeouts::Timeouts;

fn main() -> ExitCode {
    App::new("test-models")
        .model::<Chaos>()
        .model::<Hazard>()
        .model::<Hog>()
        .model::<Scratch>()
        .model::<Timeouts>()
        .main()
}
