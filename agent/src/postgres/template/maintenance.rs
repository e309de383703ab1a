//! The connections through which copies are made and dropped. While one is open, the copies count as in use.

use std::sync::Mutex;
use std::time::Duration;

use postgres_protocol::escape::escape_identifier;

use super::error::CopyError;
use super::name::Owner;
use crate::connect::ConnectError;
use crate::postgres::libpq::Settings;
use crate::postgres::literal;
use crate::postgres::login::log_in;
use crate::postgres::monitor::ANSWER_TIME;
use crate::postgres::wire::{Failed, Wire};
use crate::sync::lock;

/// For every statement but the copying itself. Dropping waits for a checkpoint.
const STATEMENT_TIME: Duration = Duration::from_secs(120);

pub struct Maintenance {
    /// Of a database that is neither the original nor a copy.
    pub settings: Settings,
    pub owner: Owner,
    /// Stays open for as long as there are copies.
    standing: Mutex<Wire>,
}

/// Makes a connection show as the owner's, and frees it from the limits that are meant for tests.
pub fn prepare(wire: &mut Wire, owner: &Owner) -> Result<(), Failed> {
    wire.time_limit = Some(STATEMENT_TIME);
    let prepared = wire.rows_within(
        ANSWER_TIME,
        &format!(
            "set application_name = {}; set synchronous_commit = off; set search_path = pg_catalog;
             select set_config(name, '0', false)
             from unnest('{{statement_timeout, lock_timeout, idle_session_timeout, transaction_timeout}}'::text[]) as name
             where current_setting(name, true) is not null",
            literal(&owner.mark())
        ),
    );
    prepared.map(drop)
}

pub fn connect(settings: &Settings, owner: &Owner) -> Result<Wire, ConnectError> {
    let mut wire = log_in(settings)?;
    prepare(&mut wire, owner)
        .map_err(|failed| ConnectError::Setup(failed.into_session_error().0))?;
    Ok(wire)
}

impl Maintenance {
    pub fn new(settings: Settings, owner: Owner, standing: Wire) -> Self {
        Maintenance {
            settings,
            owner,
            standing: Mutex::new(standing),
        }
    }

    /// A connection for one task, so that tasks run side by side. It also mends the standing one.
    pub fn connect(&self) -> Result<Wire, CopyError> {
        if let Ok(mut standing) = self.standing.try_lock()
            && standing.rows_within(ANSWER_TIME, "select").is_err()
        {
            *standing = connect(&self.settings, &self.owner)?;
        }
        Ok(connect(&self.settings, &self.owner)?)
    }

    /// Stops the owner's `CREATE DATABASE` statements. Each removes what it has copied so far.
    pub fn cancel_copying(&self) {
        let sql = format!(
            "set local role none;
             select pg_cancel_backend(pid) from pg_stat_activity
             where application_name = {} and state = 'active' and query like 'create database%'",
            literal(&self.owner.mark())
        );
        let _ = lock(&self.standing).rows_within(ANSWER_TIME, &sql);
    }
}

/// Drops a database of utgrid's own, with the sessions that linger on it.
pub fn drop_database(wire: &mut Wire, name: &str) -> Result<(), Failed> {
    // `with (force)` would wait a tenth of a second for them, and needs PostgreSQL 13.
    let ending = format!(
        "select pg_terminate_backend(pid) from pg_stat_activity where datname = {} and usesysid is not null",
        literal(name)
    );
    for _ in 0..50 {
        if !wire.rows(&ending).is_ok_and(|left| !left.is_empty()) {
            break;
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    let dropped = wire.rows(&format!(
        "drop database if exists {}",
        escape_identifier(name)
    ));
    dropped.map(drop)
}
