//! Disposable copies of a database, made with `CREATE DATABASE ... TEMPLATE`.
//!
//! A template must have no sessions. If the original keeps some, it is dumped once into a
//! private seed, which is then the template.

mod abandoned;
mod create;
mod dump;
mod error;
mod maintenance;
mod name;
mod properties;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use postgres_protocol::escape::escape_identifier;
use tokio_postgres::error::SqlState;

use self::create::{create_from, sessions_that_stay};
pub use self::error::CopyError;
use self::maintenance::{Maintenance, drop_database};
use self::name::Owner;
use super::connector::Origin;
use super::libpq::{Server, Settings};
use super::login::log_in;
use super::monitor::{ANSWER_TIME, Monitor};
use super::wire::{Failed, Wire, columns};
use super::{Connector, identity, literal};
use crate::connect::{ConnectError, ConnectOptions};
use crate::sync::lock;

pub struct Template {
    original: Settings,
    server: Server,
    options: ConnectOptions,
    origin: Origin,
    maintenance: Maintenance,
    monitor: Arc<Monitor>,
    named: AtomicU32,
    seed: Mutex<Option<String>>,
    is_cancelled: AtomicBool,
    notes: Mutex<Notes>,
}

#[derive(Default)]
struct Notes {
    ever: BTreeSet<String>,
    new: Vec<String>,
}

pub struct DatabaseCopy {
    connector: Arc<Connector>,
}

impl DatabaseCopy {
    pub fn name(&self) -> &str {
        &self.connector.settings.database
    }

    pub fn connector(&self) -> Arc<Connector> {
        self.connector.clone()
    }
}

impl Template {
    pub fn open(connector: &Connector) -> Result<Self, ConnectError> {
        let given = &connector.settings;
        let failed = |failed: Failed| ConnectError::Setup(CopyError::from(failed).to_string());
        let elsewhere =
            match (given.database != "postgres").then(|| log_in(&given.on_database("postgres"))) {
                Some(Err(error @ ConnectError::Full { .. })) => return Err(error),
                tried => tried.and_then(Result::ok),
            };
        let is_on_original = elsewhere.is_none();
        let mut wire = elsewhere.map_or_else(|| log_in(given), Ok)?;
        let server = wire.server.clone();
        let original = given.on_server(&server);
        let facts = format!(
            "select {}, {} from pg_database where datname = {}",
            identity::DATABASE_ID,
            abandoned::SERVER_START,
            literal(&given.database)
        );
        let Some(facts) = wire.rows_within(ANSWER_TIME, &facts).map_err(failed)?.pop() else {
            return Err(ConnectError::Unreachable {
                place: original.place(),
                cause: format!("database \"{}\" does not exist", given.database),
            });
        };
        let [id, server_start] = columns(Some(facts));
        let owner = Owner::new(&server_start);
        maintenance::prepare(&mut wire, &owner).map_err(failed)?;

        let mut home = original.on_database("postgres");
        if is_on_original {
            // Staying would keep everybody from copying the original, so utgrid makes a place of its own.
            home = original.on_database(&owner.copy_name(0));
            let name = &home.database;
            wire.rows(&format!("create database {name} template template0"))
                .map_err(failed)?;
            wire = maintenance::connect(&home, &owner).inspect_err(|_| {
                let _ = drop_database(&mut wire, name);
            })?;
        }
        Ok(Template {
            original,
            server,
            origin: Origin {
                id: connector.options.database_id.clone().unwrap_or(id),
                name: given.database.clone(),
            },
            options: ConnectOptions {
                database_id: None,
                ..connector.options.clone()
            },
            monitor: Arc::new(Monitor::new(home.clone())),
            maintenance: Maintenance::new(home, owner, wire),
            named: AtomicU32::new(0),
            seed: Mutex::default(),
            is_cancelled: AtomicBool::new(false),
            notes: Mutex::default(),
        })
    }

    /// Several threads may call it at once.
    pub fn create(&self) -> Result<DatabaseCopy, CopyError> {
        self.check_not_cancelled()?;
        let mut wire = self.maintenance.connect()?;
        let mut settings = self.original.on_database(&self.next_name());
        let made = self
            .copy_content(&mut wire, &settings.database)
            .and_then(|()| {
                properties::carry_over(&mut wire, &self.original.database, &mut settings)
            });
        match self.check_not_cancelled().and(made) {
            Ok(left_out) => {
                for what in left_out {
                    self.note(format!("the copies differ from the original: {what}"));
                }
                let (options, origin) = (self.options.clone(), self.origin.clone());
                let connector = Connector::of_copy(settings, options, origin, &self.monitor);
                Ok(DatabaseCopy {
                    connector: Arc::new(connector),
                })
            }
            Err(error) => {
                let _ = drop_database(&mut wire, &settings.database);
                Err(error)
            }
        }
    }

    pub fn remove(&self, copy: &DatabaseCopy) -> Result<(), CopyError> {
        drop_database(&mut self.maintenance.connect()?, copy.name())
            .map_err(|failed| CopyError::Other(failed.into_session_error().0))
    }

    /// No later utgrid will drop it. Returns its URL, without the password.
    pub fn keep(&self, copy: &DatabaseCopy) -> Result<String, CopyError> {
        let comment = format!(
            "A copy of {} that utgrid kept. Drop it when you are done with it.",
            self.original.database
        );
        self.maintenance.connect()?.rows(&format!(
            "set synchronous_commit = local; comment on database {} is {}",
            copy.name(),
            literal(&comment)
        ))?;
        Ok(copy.connector.settings.printable_url(&self.server))
    }

    /// Drops the copies that killed processes have left on this server, and returns their names.
    pub fn drop_abandoned(&self) -> Vec<String> {
        let Ok(mut wire) = self.maintenance.connect() else {
            return Vec::new();
        };
        let mut dropped = Vec::new();
        for name in abandoned::find(&mut wire).unwrap_or_default() {
            // This fails, as it should, if somebody has connected in the meantime.
            let sql = format!("drop database {}", escape_identifier(&name));
            if name != self.original.database
                && self.check_not_cancelled().is_ok()
                && wire.rows(&sql).is_ok()
            {
                dropped.push(name);
            }
        }
        dropped
    }

    /// What the user should hear, each thing once.
    pub fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.notes).new)
    }

    /// Makes running and later calls of [`Template::create`] fail. Copies can still be removed.
    pub fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::Relaxed);
        off_runtime(|| self.maintenance.cancel_copying());
    }

    fn check_not_cancelled(&self) -> Result<(), CopyError> {
        match self.is_cancelled.load(Ordering::Relaxed) {
            true => Err(CopyError::Cancelled),
            false => Ok(()),
        }
    }

    fn note(&self, text: String) {
        let mut notes = lock(&self.notes);
        if notes.ever.insert(text.clone()) {
            notes.new.push(text);
        }
    }

    fn next_name(&self) -> String {
        let number = self.named.fetch_add(1, Ordering::Relaxed) + 1;
        self.maintenance.owner.copy_name(number)
    }

    fn copy_content(&self, wire: &mut Wire, name: &str) -> Result<(), CopyError> {
        let original = &self.original.database;
        let mut sessions = None;
        if lock(&self.seed).is_none() {
            sessions = sessions_that_stay(wire, original)?;
            if sessions.is_none() {
                self.check_not_cancelled()?;
                match create_from(wire, name, original) {
                    // Somebody has come since.
                    Err(failed) if failed.is(&SqlState::OBJECT_IN_USE) => {}
                    created => return Ok(created?),
                }
            }
        }
        let seed = self.seed(wire, sessions.unwrap_or("another session is".to_owned()))?;
        self.check_not_cancelled()?;
        Ok(create_from(wire, name, &seed)?)
    }

    /// The first caller makes it, and the others wait.
    fn seed(&self, wire: &mut Wire, sessions: String) -> Result<String, CopyError> {
        let mut seed = lock(&self.seed);
        if let Some(name) = &*seed {
            return Ok(name.clone());
        }
        self.check_not_cancelled()?;
        let name = self.next_name();
        let original = &self.original.database;
        let locale = properties::locale_options(wire, original)?;
        wire.rows(&format!(
            "create database {name} template template0 {locale}"
        ))?;
        wire.rows(&format!("revoke all on database {name} from public"))?;
        let target = self.original.on_database(&name);
        if let Err(cause) = dump::fill(&target, &self.original, &self.server, &self.is_cancelled) {
            let _ = drop_database(wire, &name);
            return Err(match cause.contains("No space left") {
                true => CopyError::DiskFull(cause),
                false => CopyError::InUse { sessions, cause },
            });
        }
        self.note(format!(
            "{original} was copied with pg_dump, which is slower, because {sessions} connected to it"
        ));
        Ok(seed.insert(name).clone())
    }
}

/// For blocking work that may be asked for on one of Tokio's threads, where a connection cannot be driven.
fn off_runtime(work: impl FnOnce() + Send) {
    std::thread::scope(|threads| drop(threads.spawn(work)));
}

impl Drop for Template {
    /// What cannot be dropped here is found by a later [`Template::drop_abandoned`].
    fn drop(&mut self) {
        let (maintenance, original) = (&self.maintenance, &self.original);
        let seed = lock(&self.seed).take();
        off_runtime(|| {
            if let Some(seed) = seed
                && let Ok(mut wire) = maintenance.connect()
            {
                let _ = drop_database(&mut wire, &seed);
            }
            let home = &maintenance.settings.database;
            if Owner::of_copy(home).is_some()
                && let Ok(mut wire) = maintenance::connect(original, &maintenance.owner)
            {
                let _ = drop_database(&mut wire, home);
            }
        });
    }
}
