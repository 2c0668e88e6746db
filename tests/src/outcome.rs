//! Running a command to its end, and judging how it ended.

use std::{
    fs::File,
    io::{Read, Seek, Write},
    process::Command,
};

use nix::sys::memfd::{MFdFlags, memfd_create};
use serde_json::Value;
use xorfib_testbed::{Process, wait_for};

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    command: String,
    /// Its exit code; `None` after a signal.
    pub code: Option<i32>,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

/// Runs a command, which must end in time and must not panic.
#[track_caller]
pub fn run(command: Command) -> Outcome {
    run_with_input(command, &[])
}

/// [`run`], with these bytes on standard input.
#[track_caller]
pub fn run_with_input(mut command: Command, input: &[u8]) -> Outcome {
    let [mut stdin, stdout, stderr] =
        [(); 3].map(|()| File::from(memfd_create("stream", MFdFlags::MFD_CLOEXEC).unwrap()));
    stdin.write_all(input).and_then(|()| stdin.rewind()).unwrap();
    command.stdin(stdin).stdout(stdout.try_clone().unwrap()).stderr(stderr.try_clone().unwrap());
    let name = format!("{:.400}", format!("{command:?}").replace('"', ""));
    let mut process = Process::spawn(command).unwrap();
    let code = wait_for(&format!("`{name}` to end"), || process.ended()).unwrap().code();
    let outcome = Outcome { command: name, code, stdout: text(stdout), stderr: text(stderr) };
    assert!(!outcome.stderr.contains("panicked"), "{}", outcome.account());
    outcome
}

fn text(mut file: File) -> String {
    let mut bytes = Vec::new();
    file.rewind().and_then(|()| file.read_to_end(&mut bytes)).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Outcome {
    /// Its standard output, given that it succeeded.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.account());
        self.stdout
    }

    /// Its one JSON document, given that it succeeded.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.success()).unwrap()
    }

    /// Asserts this exit code, and a message that has all of these words.
    #[track_caller]
    pub fn failure(&self, code: i32, words: &[&str]) {
        assert_eq!(self.code, Some(code), "{}", self.account());
        assert!(!self.stderr.trim().is_empty(), "no message: {}", self.account());
        for word in words {
            assert!(self.stderr.contains(word), "no mention of {word:?}: {}", self.account());
        }
    }

    /// Asserts a refusal whose message has all of these words.
    #[track_caller]
    pub fn refusal(&self, words: &[&str]) {
        self.failure(1, words);
    }

    fn account(&self) -> String {
        let Self { command, code, stdout, stderr } = self;
        format!("`{command}` ended with {code:?}\n{stdout:.2000}{stderr:.2000}")
    }
}
