//! A running `psql`, which the watch can stop.

use std::io::{self, BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::session::{Blocker, Interrupter, Result};
use crate::sync::lock;

/// The rest of a longer line is dropped.
const LINE_BYTES: u64 = 16 << 20;

pub struct Psql {
    child: Mutex<Option<Child>>,
    /// Of the agent's own session, which stands for the one that `psql` opens.
    session: Arc<dyn Interrupter>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    Output,
    Errors,
}

impl Psql {
    pub fn new(session: Arc<dyn Interrupter>) -> Self {
        Psql {
            child: Mutex::default(),
            session,
        }
    }

    /// Hands each line to `read`, and returns when the program has ended.
    pub fn run(
        &self,
        mut command: Command,
        merges_errors: bool,
        read: &(dyn Fn(Stream, &str) + Sync),
    ) -> io::Result<ExitStatus> {
        let (output, output_end) = io::pipe()?;
        let (errors, errors_end) = io::pipe()?;
        command.stdout(output_end.try_clone()?);
        command.stderr(
            if merges_errors {
                &output_end
            } else {
                &errors_end
            }
            .try_clone()?,
        );
        *lock(&self.child) = Some(command.spawn()?);
        // The pipes only end once no writing end is left here.
        drop((command, output_end, errors_end));
        std::thread::scope(|threads| {
            threads.spawn(|| read_lines(errors, |line| read(Stream::Errors, line)));
            read_lines(output, |line| read(Stream::Output, line));
        });
        // The lock is not held while waiting, so that the watch can still get at the process.
        loop {
            let mut child = lock(&self.child);
            if let Some(ended) = child
                .as_mut()
                .and_then(|child| child.try_wait().transpose())
            {
                *child = None;
                return ended;
            }
            drop(child);
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}

fn read_lines(pipe: impl Read, read: impl Fn(&str)) {
    let mut pipe = BufReader::new(pipe);
    let mut line = Vec::new();
    while let Ok(1..) = pipe.by_ref().take(LINE_BYTES).read_until(b'\n', &mut line) {
        if !line.ends_with(b"\n") {
            let _ = pipe.skip_until(b'\n');
        }
        read(String::from_utf8_lossy(&line).trim_end_matches(['\n', '\r']));
        line.clear();
    }
}

/// `psql` leads a process group, so this also reaches what a script has started with `\!`.
#[cfg(unix)]
fn signal_group(child: &Child, signal: nix::sys::signal::Signal) -> bool {
    let group = i32::try_from(child.id()).map(nix::unistd::Pid::from_raw);
    group.is_ok_and(|group| nix::sys::signal::killpg(group, signal).is_ok())
}

impl Interrupter for Psql {
    fn blockers(&self) -> Result<Vec<Blocker>> {
        self.session.blockers()
    }

    /// `psql` passes an interrupt on to the server, and then leaves the script.
    fn cancel(&self) -> bool {
        #[cfg(unix)]
        if let Some(child) = lock(&self.child).as_ref() {
            return signal_group(child, nix::sys::signal::SIGINT);
        }
        self.session.cancel()
    }

    fn end(&self) -> bool {
        if let Some(child) = lock(&self.child).as_mut() {
            #[cfg(unix)]
            signal_group(child, nix::sys::signal::SIGKILL);
            let _ = child.kill();
        }
        self.session.end()
    }
}
