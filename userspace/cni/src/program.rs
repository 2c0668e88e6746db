//! Finding and running other programs.

use std::{
    env,
    ffi::OsStr,
    io::Write,
    path::PathBuf,
    process::{Command, Output, Stdio},
    thread,
};

use anyhow::{Context, Result};

/// `folders` is a list in the manner of `PATH`.
pub fn find(name: &str, folders: &OsStr) -> Option<PathBuf> {
    let folders = env::split_paths(folders).filter(|folder| !folder.as_os_str().is_empty());
    folders.map(|folder| folder.join(name)).find(|path| path.is_file())
}

/// Runs `command` to its end, and keeps its standard output.
pub fn run(command: &mut Command, input: &[u8]) -> Result<Output> {
    let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut child =
        started.with_context(|| format!("cannot run {}", command.get_program().display()))?;
    let mut stdin = child.stdin.take().context("a child has no standard input")?;
    thread::scope(|scope| {
        // A program that does not read its input says why by how it ends.
        thread::Builder::new().spawn_scoped(scope, move || stdin.write_all(input))?;
        Ok(child.wait_with_output()?)
    })
}
