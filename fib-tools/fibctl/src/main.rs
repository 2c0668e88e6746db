use std::alloc::System;

use xorfib_output::ExitWhenExhausted;

#[global_allocator]
static ALLOCATOR: ExitWhenExhausted<System> = ExitWhenExhausted("fibctl", System);

fn main() -> std::process::ExitCode {
    fibctl::main()
}
