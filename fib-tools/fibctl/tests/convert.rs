//! `fibctl convert`, run as a user runs it. It needs no agent.

use std::process::Command;

/// The exit status, standard output and standard error of a shell's command line.
fn shell(line: &str) -> (Option<i32>, String, String) {
    let mut command = Command::new("sh");
    command.args(["-c", line]).env("FIBCTL", env!("CARGO_BIN_EXE_fibctl"));
    let output = command.env("RUST_BACKTRACE", "1").output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code(), text(output.stdout), text(output.stderr))
}

#[test]
fn an_empty_file_is_said_to_be_empty() {
    let said = "fibctl: /dev/null holds no entries\n";
    assert_eq!(shell(r#""$FIBCTL" convert /dev/null"#), (Some(0), "".into(), said.into()));
}

#[test]
fn running_out_of_memory_is_a_plain_refusal() {
    // The limit is in KiB. Repeats are merged only at the end, so these rows pile up.
    let line =
        r#"yes 02:aa:00:00:00:01 dev p1 2>/dev/null | (ulimit -d 16000; "$FIBCTL" convert -)"#;
    let (status, table, message) = shell(line);
    assert_eq!((status, &*table), (Some(1), ""), "{message}");
    assert!(
        message.starts_with("fibctl: out of memory") && message.lines().count() == 1,
        "{message}"
    );
}
