//! The `peekwarp` command.

fn main() -> std::process::ExitCode {
    peekwarp_cli::app().main()
}
