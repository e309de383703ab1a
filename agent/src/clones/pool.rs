//! The copies of one database that this process has made, from their making to their end.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, Once, OnceLock};
use std::time::Instant;

use utgrid_proto::{DatabaseInfo, Engine};

use super::instance::Instance;
use super::provider::{CloneError, Provider};
use crate::sync::lock;

/// A run that has been forgotten only costs one more copy.
const REMEMBERED_RUNS: usize = 256;

#[derive(Debug, Clone, Copy)]
pub struct CloneSettings {
    pub copies: usize,
    /// Where there are more sessions than copies, some share one.
    pub sessions: usize,
    /// Keep the copies on which a test failed.
    pub keeps_failed: bool,
    /// The process was started for one run, so its first copies are new enough.
    pub serves_one_run: bool,
}

#[derive(Default)]
struct SlotState {
    copy: Option<Arc<Instance>>,
    /// Why the copy that was made ahead of need failed, until an agent has heard it.
    failure: Option<CloneError>,
}

pub struct Pool {
    provider: Box<dyn Provider>,
    pub settings: CloneSettings,
    /// Known where a session was opened on it.
    original: Option<DatabaseInfo>,
    origin: OnceLock<String>,
    /// It makes this pool's names unique.
    tag: String,
    copies_begun: AtomicU32,
    /// The present copy of each slot, locked while one is made or dropped.
    slots: Vec<Mutex<SlotState>>,
    /// Every copy that has been neither dropped nor kept.
    existing: Mutex<Vec<Arc<Instance>>>,
    /// When each run was first heard of, newest first.
    runs: Mutex<VecDeque<(String, Instant)>>,
    swept: Once,
    is_closed: AtomicBool,
}

/// The place of one copy, which stays the same database to the coordinator when the copy is replaced.
#[derive(Clone)]
pub struct Slot {
    pub(super) pool: Arc<Pool>,
    pub(super) number: usize,
}

impl Pool {
    pub fn new(
        provider: Box<dyn Provider>,
        original: Option<DatabaseInfo>,
        settings: CloneSettings,
    ) -> Self {
        Pool {
            provider,
            settings,
            original,
            origin: OnceLock::new(),
            tag: uuid::Uuid::new_v4().simple().to_string()[..10].to_owned(),
            copies_begun: AtomicU32::new(0),
            slots: (0..settings.copies).map(|_| Mutex::default()).collect(),
            existing: Mutex::default(),
            runs: Mutex::default(),
            swept: Once::new(),
            is_closed: AtomicBool::new(false),
        }
    }

    fn make(&self) -> Result<Arc<Instance>, CloneError> {
        // Abandoned copies go first, because they may take up the room that is needed.
        self.swept.call_once(|| {
            for name in self.provider.drop_abandoned() {
                tracing::info!("dropped the copy {name}, which an earlier process had left");
            }
        });
        if self.is_closed.load(Ordering::SeqCst) {
            return Err(CloneError::passing("no more copies are made"));
        }
        let number = self.copies_begun.fetch_add(1, Ordering::Relaxed) + 1;
        let name = format!("utgrid_{}_{number}", self.tag);
        let as_of = lock(&self.runs).front().map(|(_, since)| *since);
        let copy = Arc::new(Instance::new(self.provider.create(&name, as_of)?, as_of));
        lock(&self.existing).push(copy.clone());
        Ok(copy)
    }

    fn is_to_keep(&self, copy: &Instance) -> bool {
        self.settings.keeps_failed && copy.has_failure()
    }

    /// Disposes of the retired copies that no session is on.
    fn collect(&self) {
        // A single run names the copies that it keeps at its end, where the user will see it.
        let is_spent = |copy: &mut Arc<Instance>| {
            let is_named_later = self.settings.serves_one_run && self.is_to_keep(copy);
            copy.is_retired() && Arc::strong_count(copy) == 1 && !is_named_later
        };
        let spent: Vec<_> = lock(&self.existing).extract_if(.., is_spent).collect();
        for copy in spent {
            match self.dispose(&copy) {
                Ok(None) => {}
                Ok(Some(kept)) => tracing::warn!("{kept}"),
                Err(error) => {
                    tracing::warn!("{error}");
                    lock(&self.existing).push(copy);
                }
            }
        }
    }

    /// Drops a copy, or keeps it and returns what to tell the user.
    fn dispose(&self, copy: &Instance) -> Result<Option<String>, String> {
        let name = copy.database.name();
        if self.is_to_keep(copy) {
            match copy.database.keep() {
                Ok(advice) => Ok(Some(format!(
                    "Kept the copy {name}, on which a test failed. {advice}"
                ))),
                Err(error) => Err(format!(
                    "the copy {name} could not be marked to be kept: {error}"
                )),
            }
        } else {
            copy.database.remove().map(|()| None).map_err(|error| {
                format!(
                    "the copy {name} could not be dropped, which will be tried again later: {error}"
                )
            })
        }
    }

    /// Breaks off the making of copies, and disposes of all that exist, side by side. Returns what
    /// to tell the user about those that are kept.
    pub fn close(&self) -> Vec<String> {
        self.is_closed.store(true, Ordering::SeqCst);
        self.provider.cancel();
        // This waits for the copies that are being made or dropped.
        for slot in &self.slots {
            lock(slot).copy = None;
        }
        let copies = std::mem::take(&mut *lock(&self.existing));
        let mut kept = Vec::new();
        std::thread::scope(|threads| {
            let disposals: Vec<_> = (copies.iter())
                .map(|copy| threads.spawn(|| self.dispose(copy)))
                .collect();
            for disposal in disposals
                .into_iter()
                .filter_map(|thread| thread.join().ok())
            {
                match disposal {
                    Ok(advice) => kept.extend(advice),
                    Err(error) => tracing::warn!("{error}"),
                }
            }
        });
        kept
    }
}

/// Oracle databases that come from one image can report one id, so there only the address counts.
fn is_same_database(one: &DatabaseInfo, other: &DatabaseInfo) -> bool {
    let is_same_address = !one.description.is_empty() && one.description == other.description;
    is_same_address || (one.engine() == Engine::Postgres && one.id == other.id)
}

impl Slot {
    pub(crate) fn is_shared(&self) -> bool {
        let settings = self.pool.settings;
        self.number + settings.copies < settings.sessions
    }

    /// The present copy, which is made first if there is none that is fit for use.
    pub(crate) fn copy(&self) -> Result<Arc<Instance>, CloneError> {
        let mut state = lock(&self.pool.slots[self.number]);
        if let Some(failure) = state.failure.take() {
            return Err(failure);
        }
        state.copy.take_if(|copy| copy.is_retired());
        self.pool.collect();
        match &state.copy {
            Some(copy) => Ok(copy.clone()),
            None => Ok(state.copy.insert(self.pool.make()?).clone()),
        }
    }

    /// Makes the first copy before any agent asks for it.
    pub(crate) fn make_ahead(&self) -> Result<(), CloneError> {
        let mut state = lock(&self.pool.slots[self.number]);
        if state.copy.is_none() {
            let made = self.pool.make();
            state.failure = made.as_ref().err().cloned();
            state.copy = Some(made?);
        }
        Ok(())
    }

    /// What the coordinator is told of a copy, given what a session on it reports.
    pub(crate) fn identify(
        &self,
        copy: &Arc<Instance>,
        reported: &DatabaseInfo,
    ) -> Result<DatabaseInfo, CloneError> {
        let pool = &self.pool;
        let existing = lock(&pool.existing);
        let is_taken = (existing.iter())
            .filter(|other| !Arc::ptr_eq(other, copy))
            .filter_map(|other| other.identity())
            .any(|other| is_same_database(&other, reported));
        let is_original = (pool.original.as_ref()).is_some_and(|original| {
            original.id == reported.id || is_same_database(original, reported)
        });
        if is_original || is_taken {
            copy.retire();
            return Err(CloneError::permanent(if is_original {
                "the `create` command printed the connect string of the original database. It must make a new database, and print that one's. If this is a copy that reports the original's identity, name the original with --database-id"
            } else {
                "the `create` command printed the connect string of another copy. It must make a new database each time, and print that one's"
            }));
        }
        copy.note_login(reported);
        // Where no original is named, as with containers, the first copy stands for it.
        let origin = pool.origin.get_or_init(|| match &pool.original {
            Some(original) => original.id.clone(),
            None if reported.origin.is_empty() => reported.id.clone(),
            None => reported.origin.clone(),
        });
        let description = match &pool.original {
            Some(original) => format!(
                "{}, a copy of {}",
                reported.description, original.description
            ),
            None => reported.description.clone(),
        };
        Ok(DatabaseInfo {
            description,
            id: format!("copy-{}-{}", pool.tag, self.number + 1),
            origin: origin.clone(),
            ..reported.clone()
        })
    }

    /// When any session of this pool first heard of a run. None where the pool serves only one.
    pub(crate) fn first_heard_of(&self, run_id: &str) -> Option<Instant> {
        if self.pool.settings.serves_one_run {
            return None;
        }
        let mut runs = lock(&self.pool.runs);
        // A run without a name is always a new one.
        if let Some((_, since)) = runs
            .iter()
            .find(|(known, _)| known == run_id && !run_id.is_empty())
        {
            return Some(*since);
        }
        let now = Instant::now();
        runs.push_front((run_id.to_owned(), now));
        runs.truncate(REMEMBERED_RUNS);
        Some(now)
    }
}
