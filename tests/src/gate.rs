//! Whether a test can run here, and getting the programs that it runs.

use std::{
    env,
    io::{self, Write},
    process::Command,
    sync::Once,
    thread,
};

use xorfib_testbed::{BIN_DIR_VARIABLE, Namespace};

/// Says that the calling test is skipped. With `CI=true` it fails instead.
pub fn skip(reason: &str) {
    assert!(env::var("CI").as_deref() != Ok("true"), "CI may skip no test: {reason}");
    let line = format!("SKIPPED {}: {reason}\n", thread::current().name().unwrap_or("a test"));
    // Not `eprintln!`, which the test harness would hide.
    io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Whether this process may build a switch. If not the test is [skipped](skip), and if so the
/// programs are up to date.
pub fn can_run() -> bool {
    namespace().inspect(|_| build_programs()).is_some()
}

/// A new network namespace, or `None` if the test is [skipped](skip) for want of privileges.
pub fn namespace() -> Option<Namespace> {
    Namespace::new().inspect_err(|error| skip(&format!("{error:#}"))).ok()
}

/// Under Cargo, builds the switch's programs beside this test, as `cargo test` by itself builds only
/// the programs of the package under test.
pub fn build_programs() {
    static BUILT: Once = Once::new();
    BUILT.call_once(|| {
        let (Some(cargo), None) = (env::var_os("CARGO"), env::var_os(BIN_DIR_VARIABLE)) else {
            return;
        };
        // TARGET/PROFILE/deps/TEST
        let test = env::current_exe().unwrap();
        let folder = test.ancestors().nth(2).unwrap();
        let profile = folder.file_name().filter(|name| *name != "debug").unwrap_or("dev".as_ref());
        let built = Command::new(cargo)
            .args(["build", "--package", "fibd", "--package", "fibctl"])
            .args(["--package", "xorfib-cni", "--profile"])
            .args([profile, "--target-dir".as_ref(), folder.parent().unwrap().as_ref()])
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .output()
            .unwrap();
        let messages = String::from_utf8_lossy(&built.stderr);
        assert!(built.status.success(), "cannot build the programs:\n{messages}");
    });
}
