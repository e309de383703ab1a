//! The PostgreSQL engine: a package is a schema, and its specification is the schema's comment.

mod call;
mod catalog;
mod connector;
mod doctor;
mod identity;
mod interrupt;
mod invocation;
mod libpq;
mod login;
mod lookup;
mod monitor;
mod pgtap;
mod returned;
pub mod tap;
mod template;
mod transaction;
mod types;
mod wire;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use postgres_protocol::escape::escape_literal;
use utgrid_proto::{Artifact, CoverageQuery, DatabaseInfo, Locks, ReadSources, Source};

pub use self::connector::Connector;
use self::interrupt::PostgresInterrupter;
pub use self::libpq::{connect_string, is_connect_string};
use self::monitor::ANSWER_TIME;
pub use self::template::{CopyError, DatabaseCopy, Template};
use self::transaction::Transaction;
use self::wire::{Failed, Wire};
use crate::capture::Capture;
use crate::check::Check;
use crate::connect::{ConnectError, set_up};
use crate::name::{PackageName, Routine};
use crate::session::{
    Call, Called, Expected, Interrupter, Result, Session, SessionError, UnitSetup, lock_ids,
};

/// The first half of every advisory lock's key: "utgr" in ASCII.
const LOCK_SPACE: u32 = 0x7574_6772;
/// For each statement that sets a session up, unless the login itself may take longer.
const SET_UP_TIME: Duration = Duration::from_secs(60);

pub struct PostgresSession {
    wire: Wire,
    database: DatabaseInfo,
    address: String,
    interrupter: Arc<PostgresInterrupter>,
    transaction: Transaction,
    /// Each with its overloads.
    routines: HashMap<lookup::Key, Vec<lookup::Callee>>,
    /// Quoted where need be.
    pgtap_schema: Option<String>,
    /// pgTAP is installed and has its plan.
    has_pgtap: bool,
    /// Why it has none, though it is installed.
    pgtap_problem: Option<String>,
}

/// Text cannot hold a zero byte in PostgreSQL.
fn literal(text: &str) -> String {
    if text.contains('\0') {
        escape_literal(&text.replace('\0', ""))
    } else {
        escape_literal(text)
    }
}

impl PostgresSession {
    pub fn open(connector: Arc<Connector>) -> std::result::Result<Self, ConnectError> {
        let mut wire = login::log_in(&connector.settings)?;
        wire.time_limit = Some(connector.settings.timeout.max(SET_UP_TIME));
        // Lets the server end a statement whose client has died. Not every version or platform has it.
        let _ = wire.rows("set client_connection_check_interval = 500");
        let monitor = connector.monitor(&wire.server);
        let interrupter = Arc::new(PostgresInterrupter::new(
            monitor.clone(),
            &wire,
            String::new(),
        ));
        let mut session = PostgresSession {
            wire,
            database: DatabaseInfo::default(),
            address: String::new(),
            interrupter,
            transaction: Transaction::default(),
            routines: HashMap::new(),
            pgtap_schema: None,
            has_pgtap: false,
            pgtap_problem: None,
        };
        set_up(&mut session, &connector.options)?;
        let identity = identity::identify(&mut session.wire, &connector)
            .map_err(|failed| ConnectError::Setup(failed.into_session_error().0))?;
        let (address, server_start) = (identity.address, identity.server_start);
        session.database = identity.database;
        session.address = address.clone();
        session.interrupter = Arc::new(PostgresInterrupter::new(
            monitor.clone(),
            &session.wire,
            address.clone(),
        ));
        session.pgtap_schema = identity.pgtap_schema;
        if connector.options.runs_tests
            && let Some(schema) = session.pgtap_schema.clone()
        {
            session.pgtap_problem = session.plan_pgtap(&schema).err().map(|error| error.0);
            session.has_pgtap = session.pgtap_problem.is_none();
        }
        session.wire.time_limit = None;
        if !address.is_empty() {
            session.wire.seems_cut_off = Some(Box::new(move || {
                monitor.seems_cut_off(&address, &server_start)
            }));
        }
        Ok(session)
    }

    /// Runs statements of utgrid's own, after any that were put off. Nulls come as empty strings.
    fn rows(&mut self, sql: &str) -> Result<Vec<Vec<String>>> {
        let mut batch = self.transaction.take_pending();
        batch.push(sql);
        self.wire
            .rows(&batch.sql)
            .map_err(Failed::into_session_error)
    }
}

impl Session for PostgresSession {
    fn database(&self) -> &DatabaseInfo {
        &self.database
    }

    fn address(&self) -> &str {
        &self.address
    }

    fn notes(&self) -> Vec<String> {
        let note = |why| {
            format!("pgTAP's assertions will not work, because its plan could not be made: {why}")
        };
        self.pgtap_problem.iter().map(note).collect()
    }

    fn interrupter(&self) -> Arc<dyn Interrupter> {
        self.interrupter.clone()
    }

    fn is_alive(&mut self) -> bool {
        self.wire.rows_within(ANSWER_TIME, "select").is_ok()
    }

    fn end_other(&mut self, address: &str) -> Result<()> {
        // One that this role may not end still holds its advisory locks, so nothing overtakes it.
        monitor::terminate(address, |sql| self.wire.rows(sql).ok());
        Ok(())
    }

    fn lock(&mut self, locks: &Locks) -> Result<bool> {
        let take = |(id, exclusive): (u32, bool)| {
            format!(
                "select pg_advisory_lock{}({LOCK_SPACE}, {id})",
                if exclusive { "" } else { "_shared" }
            )
        };
        let statements: Vec<String> = lock_ids(locks).into_iter().map(take).collect();
        // Timeouts that are meant for the tests must not cut this wait short.
        let unlimited = "set local lock_timeout = 0; set local statement_timeout = 0";
        self.rows(&format!("{unlimited}; {}", statements.join("; ")))
            .map(|_| true)
    }

    fn begin_unit(&mut self, setup: &UnitSetup<'_>) -> Result<()> {
        self.routines.clear();
        self.look_up(setup.routines)
    }

    fn end_unit(&mut self) -> Result<bool> {
        let has_committed = self.transaction.end();
        // What a rollback leaves behind.
        self.rows("select pg_advisory_unlock_all(); deallocate all; discard sequences")?;
        Ok(!has_committed)
    }

    fn package_fault(
        &mut self,
        package: &PackageName,
        tests: &[Routine],
    ) -> Result<Option<String>> {
        let has_body = tests
            .iter()
            .any(|test| self.routines.contains_key(&lookup::key(test)));
        Ok((!has_body).then(|| {
            format!(
                "Schema {} has none of the tests that its comment declares.",
                package.name.as_written()
            )
        }))
    }

    fn savepoint(&mut self) -> Result<()> {
        self.transaction.savepoint();
        Ok(())
    }

    fn rollback(&mut self) -> Result<bool> {
        Ok(self.transaction.rollback())
    }

    fn call(&mut self, call: &Call<'_>, capture: &mut Capture) -> Result<Called> {
        self.make_call(call, capture)
    }

    fn expected_error(&mut self, value: &str) -> Result<Expected> {
        self.resolve_condition(value)
    }

    fn list_packages(&mut self, schema: &str) -> Result<Option<Vec<Source>>> {
        (schema.is_empty() || schema == self.database.schema)
            .then(|| self.list_schemas())
            .transpose()
    }

    fn read_sources(&mut self, wanted: &ReadSources) -> Result<Vec<Source>> {
        if wanted.bodies {
            Ok(Vec::new())
        } else {
            self.read_comments(&wanted.names)
        }
    }

    fn coverage_reports(&mut self, _: &CoverageQuery) -> Result<Vec<Artifact>> {
        Err(SessionError(
            "coverage is measured by utPLSQL, so only on Oracle".to_owned(),
        ))
    }

    fn execute(&mut self, statement: &str) -> Result<()> {
        self.rows(statement).map(drop)
    }

    fn versions(&mut self) -> Check {
        self.check_versions()
    }

    fn examine(&mut self) -> Vec<Check> {
        self.run_checks()
    }
}
