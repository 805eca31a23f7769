//! The `ptx-stride` command.

fn main() -> std::process::ExitCode {
    ptx_stride::cli_main()
}
