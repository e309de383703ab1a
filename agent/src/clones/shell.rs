//! Runs one of the user's commands within a time limit.

use std::fs::File;
use std::io::{Read, Result, Seek, SeekFrom};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// How long a command has to tidy up before it is killed.
const GRACE: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// Only the end of each stream is of interest.
const KEPT_BYTES: u64 = 64 << 10;

pub struct Ran {
    /// None if it was stopped.
    pub status: Option<ExitStatus>,
    pub stdout: String,
    pub stderr: String,
}

/// In a process group of its own, Ctrl-C cannot break it off, and all its children can be stopped with it.
#[cfg(unix)]
pub fn command(line: &str) -> Command {
    use std::os::unix::process::CommandExt;
    let mut command = Command::new("/bin/sh");
    command.arg("-c").arg(line).process_group(0);
    command
}

#[cfg(windows)]
pub fn command(line: &str) -> Command {
    use std::os::windows::process::CommandExt;
    const CREATE_NEW_PROCESS_GROUP: u32 = 0x200;
    let mut command = Command::new("cmd");
    // With /S, `cmd` takes away the outer quotes and no others.
    command
        .args(["/S", "/C"])
        .raw_arg(format!("\"{line}\""))
        .creation_flags(CREATE_NEW_PROCESS_GROUP);
    command
}

/// Runs `command` until it ends, the time is up or it is no longer wanted.
pub fn run(mut command: Command, limit: Duration, is_wanted: impl Fn() -> bool) -> Result<Ran> {
    // A server that the command leaves running would keep a pipe open, so these are files without a name.
    let stdout = tempfile::tempfile()?;
    let stderr = tempfile::tempfile()?;
    let mut child = command
        .stdin(Stdio::null())
        .stdout(stdout.try_clone()?)
        .stderr(stderr.try_clone()?)
        .spawn()?;
    let status = wait(&mut child, limit, is_wanted)?;
    if status.is_none() {
        stop(&mut child)?;
    }
    Ok(Ran {
        status,
        stdout: tail(stdout)?,
        stderr: tail(stderr)?,
    })
}

fn wait(
    child: &mut Child,
    limit: Duration,
    is_wanted: impl Fn() -> bool,
) -> Result<Option<ExitStatus>> {
    let began = Instant::now();
    loop {
        let status = child.try_wait()?;
        if status.is_some() || began.elapsed() >= limit || !is_wanted() {
            return Ok(status);
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

#[cfg(unix)]
fn stop(child: &mut Child) -> Result<()> {
    use nix::sys::signal::{Signal, killpg};
    let group = nix::unistd::Pid::from_raw(child.id().cast_signed());
    let _ = killpg(group, Signal::SIGTERM);
    let asked = Instant::now();
    // The shell may end at once, while the program that it started is still tidying up.
    while child.try_wait()?.is_none() || killpg(group, None).is_ok() {
        if asked.elapsed() > GRACE {
            let _ = killpg(group, Signal::SIGKILL);
            return wait(child, GRACE, || true).map(drop);
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}

#[cfg(windows)]
fn stop(child: &mut Child) -> Result<()> {
    // Killing `cmd` alone would leave the program that it started running.
    let _ = Command::new("taskkill")
        .args(["/T", "/F", "/PID", &child.id().to_string()])
        .output();
    let _ = child.kill();
    wait(child, GRACE, || true).map(drop)
}

fn tail(mut file: File) -> Result<String> {
    let length = file.metadata()?.len();
    file.seek(SeekFrom::Start(length.saturating_sub(KEPT_BYTES)))?;
    let mut bytes = Vec::new();
    file.take(KEPT_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
