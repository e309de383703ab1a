//! Opens the store for a command on this machine, where other commands may be using it.

use std::io::{Cursor, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use utgrid_coordinator::store::{Holder, Store, StoreError, run_to_repeat};
use utgrid_proto::event::Kind;
use utgrid_proto::{Event, ExportRequest, RunRequest, RunStatus, RunSummary};
use utgrid_shared::transport::{Dialer, TlsFiles};

use crate::archive::Archive;
use crate::exit::{Result, incomplete};
use crate::{farm, terminal};

/// How long a command that cannot do without the store waits for another short command.
pub const LONG_WAIT: Duration = Duration::from_secs(15);
/// The same for one that can.
pub const SHORT_WAIT: Duration = Duration::from_secs(3);

pub enum Reached {
    Store(Store),
    /// A run holds the store, and its coordinator reads it for others.
    Run(Box<Dialer>),
}

/// Waits for a holder that is about to let go, or about to say where its coordinator listens.
pub fn reach(path: &Path, wait: Duration) -> std::result::Result<Reached, StoreError> {
    reach_with(Store::open, path, wait)
}

/// None if it has been taken into the main store meanwhile.
pub fn reach_side(path: &Path) -> Result<Option<Reached>> {
    match reach_with(Store::open_side_at, path, LONG_WAIT) {
        Err(StoreError::Missing(_)) => Ok(None),
        reached => Ok(Some(reached?)),
    }
}

fn reach_with(
    open: fn(&Path) -> std::result::Result<Store, StoreError>,
    path: &Path,
    wait: Duration,
) -> std::result::Result<Reached, StoreError> {
    let deadline = Instant::now() + wait;
    loop {
        let in_use = match open(path) {
            Err(error @ StoreError::InUse(_)) => error,
            opened => return opened.map(Reached::Store),
        };
        match Store::holder(path) {
            Some(Holder::Run { url, token }) => {
                let dialer = Dialer::new(&url, Some(&token), &TlsFiles::default());
                return dialer
                    .map(|dialer| Reached::Run(Box::new(dialer)))
                    .map_err(|_| in_use);
            }
            None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(20)),
            _ => return Err(in_use),
        }
    }
}

/// For a command that must have the store to itself.
pub fn open_alone(path: &Path) -> Result<Store> {
    match reach(path, LONG_WAIT)? {
        Reached::Store(store) => Ok(store),
        Reached::Run(_) => Err(StoreError::InUse(path.to_owned()).into()),
    }
}

/// For a command that only adds. Where the store is in use, that goes to a side store.
pub fn open_to_add(path: &Path) -> Result<Store> {
    match reach(path, SHORT_WAIT) {
        Ok(Reached::Store(store)) => Ok(store),
        Ok(Reached::Run(_)) | Err(StoreError::InUse(_)) => Ok(Store::open_side(path)?),
        Err(error) => Err(error.into()),
    }
}

enum Access {
    Own(Store),
    /// A run holds the store, and this is a backup of its history.
    HistoryOnly(Vec<u8>),
}

/// A holder may end between being found and being asked, so this tries again for a while.
fn reach_with_history(path: &Path) -> std::result::Result<Access, StoreError> {
    let deadline = Instant::now() + SHORT_WAIT;
    loop {
        match reach(path, SHORT_WAIT)? {
            Reached::Store(store) => return Ok(Access::Own(store)),
            Reached::Run(dialer) => match download_history(&dialer) {
                Ok(backup) => return Ok(Access::HistoryOnly(backup)),
                Err(_) if Instant::now() > deadline => {
                    return Err(StoreError::InUse(path.to_owned()));
                }
                Err(_) => std::thread::sleep(Duration::from_millis(20)),
            },
        }
    }
}

/// The store that a run writes to. It has the history, and the run that `--rerun-failed` repeats.
pub fn open_for(path: &Path, request: &mut RunRequest) -> Result<Store> {
    let history = match reach_with_history(path) {
        Ok(Access::Own(store)) => return Ok(store),
        Ok(Access::HistoryOnly(backup)) => Some(backup),
        Err(StoreError::InUse(_)) => None,
        Err(StoreError::Io { cause, .. }) => {
            terminal::remark(&format!(
                "note: nothing of this run is kept, because {} cannot be written: {cause}. --store names another folder",
                path.display()
            ));
            return Ok(Store::temporary(Some(path)).or_else(|_| Store::temporary(None))?);
        }
        Err(error) => return Err(error.into()),
    };
    // Read first: a side store that has no coordinator yet would keep this very reader waiting.
    let repeated = request
        .rerun_failed
        .then(|| wait_for(read_run_to_repeat(path, &request.rerun_of)))
        .transpose()?;
    let side = Store::open_side(path)?;
    if let Some(backup) = history {
        side.import(&mut Cursor::new(backup))?;
    } else {
        terminal::remark(&format!(
            "note: another utgrid process has {} to itself, so this run is planned without its history",
            path.display()
        ));
    }
    if let Some((run, events)) = repeated {
        side.append(&run.run_id, events, Some(&run))?;
        request.rerun_of = run.run_id;
    }
    Ok(side)
}

async fn read_run_to_repeat(path: &Path, name: &str) -> Result<(RunSummary, Vec<Event>)> {
    let mut archive = Archive::in_folder(path)?;
    let runs = archive.runs(0).await?;
    let run = run_to_repeat(&runs, name)?;
    let mut events = Vec::new();
    archive
        .replay(&run.run_id, |more| events.extend_from_slice(more))
        .await?;
    // The store closes a killed run itself, and only one that it knows to be unfinished.
    let has_ended = events
        .last()
        .is_some_and(|event| matches!(event.kind, Some(Kind::RunFinished(_))));
    let status = if has_ended {
        run.status
    } else {
        RunStatus::Running.into()
    };
    Ok((
        RunSummary {
            status,
            ..run.clone()
        },
        events,
    ))
}

/// For the commands that run nothing: the store, or else a temporary one with what can be read of it.
pub fn open_for_planning(path: &Path) -> Result<Store> {
    match reach_with_history(path) {
        Ok(Access::Own(store)) => return Ok(store),
        Ok(Access::HistoryOnly(backup)) => return temporary_store(backup),
        Err(StoreError::Io { .. }) => {
            if let Ok(copy) = Store::temporary(Some(path)) {
                return Ok(copy);
            }
        }
        Err(StoreError::InUse(_)) => {}
        Err(error) => return Err(error.into()),
    }
    terminal::remark(&format!(
        "note: going on without the cache and stored durations, because {} is in use or cannot be read",
        path.display()
    ));
    Ok(Store::temporary(None)?)
}

pub fn temporary_store(backup: Vec<u8>) -> Result<Store> {
    let store = Store::temporary(None)?;
    store.import(&mut Cursor::new(backup))?;
    Ok(store)
}

pub fn download_history(dialer: &Dialer) -> Result<Vec<u8>> {
    let mut backup = Vec::new();
    wait_for(download(
        dialer,
        ExportRequest { history_only: true },
        &mut backup,
    ))?;
    Ok(backup)
}

/// Writes a coordinator's backup.
pub async fn download(dialer: &Dialer, request: ExportRequest, out: &mut impl Write) -> Result<()> {
    let failed = |status| farm::failure(dialer, &status);
    let mut client = dialer.queries();
    let mut pieces = client.export(request).await.map_err(failed)?.into_inner();
    while let Some(piece) = pieces.message().await.map_err(failed)? {
        out.write_all(&piece.data)
            .map_err(|error| incomplete(format!("cannot write the backup: {error}")))?;
    }
    Ok(())
}

/// On a thread of its own, so that it does not matter whether the caller is inside a runtime.
pub fn wait_for<T: Send>(work: impl Future<Output = Result<T>> + Send) -> Result<T> {
    let run = || {
        tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(incomplete)?
            .block_on(work)
    };
    let ended = std::thread::scope(|threads| threads.spawn(run).join());
    ended
        .map_err(|_| incomplete("reading the store hit a bug of utgrid's own; please report it"))?
}
