//! The `despread` command.

fn main() -> std::process::ExitCode {
    despread::cli::main()
}
