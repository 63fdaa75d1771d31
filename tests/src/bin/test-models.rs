//! The test models behind the command line that every model gets.

use std::process::ExitCode;

use peekwarp::cli::App;
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::hazard::Hazard;
use peekwarp_test_support::hog::Hog;
use peekwarp_test_support::scratch::Scratch;
use peekwarp_test_support::timeouts::Timeouts;

fn main() -> ExitCode {
    App::new("test-models")
        .model::<Chaos>()
        .model::<Hazard>()
        .model::<Hog>()
        .model::<Scratch>()
        .model::<Timeouts>()
        .main()
}
