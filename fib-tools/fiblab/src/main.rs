fn main() -> std::process::ExitCode {
    fiblab::main()
}
