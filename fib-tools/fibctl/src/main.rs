fn main() -> std::process::ExitCode {
    fibctl::main()
}
