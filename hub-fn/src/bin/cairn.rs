fn main() -> std::process::ExitCode {
    cairn_hub::cli::main()
}
