fn main() -> std::process::ExitCode {
    fibd::main()
}
