//! The PostgreSQL engine: a package is a schema, and its specification is the schema's comment.

mod call;
mod catalog;
mod connector;
mod doctor;
mod interrupt;
mod lookup;
mod pgtap;
mod tap;
mod tls;
mod transaction;
mod wire;

use std::collections::HashMap;
use std::sync::Arc;

use postgres_protocol::escape::escape_literal;
use utgrid_proto::{Artifact, CoverageQuery, DatabaseInfo, Engine, Locks, ReadSources, Source};

pub use self::connector::Connector;
use self::interrupt::PostgresInterrupter;
use self::transaction::Transaction;
use self::wire::Wire;
use crate::capture::Capture;
use crate::check::Check;
use crate::connect::{ConnectError, set_up};
use crate::name::{PackageName, Routine};
use crate::session::{
    Call, Called, Expected, Interrupter, Result, Session, SessionError, UnitSetup, lock_ids,
};

/// The first half of every advisory lock's key: "utgr" in ASCII.
const LOCK_SPACE: u32 = 0x7574_6772;

/// The address only tells servers apart where it is not the loopback one.
const IDENTIFY: &str = "
    select upper(current_user),
        concat_ws('/', current_database(), current_setting('port'),
            nullif(nullif(host(inet_server_addr()), '127.0.0.1'), '::1'),
            (select oid from pg_database where datname = current_database()),
            case when has_function_privilege('pg_control_system()', 'execute')
                then (select system_identifier from pg_control_system()) end),
        (select pid || '/' || extract(epoch from backend_start) from pg_stat_get_activity(pg_backend_pid())),
        (select pronamespace::regnamespace from pg_proc where proname = 'no_plan' and pronargs = 0 limit 1)";

pub struct PostgresSession {
    wire: Wire,
    database: DatabaseInfo,
    address: String,
    interrupter: Arc<PostgresInterrupter>,
    transaction: Transaction,
    routines: HashMap<(String, String), lookup::Callee>,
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
        let wire = Wire::open(&connector)?;
        let interrupter = Arc::new(PostgresInterrupter::new(
            connector.clone(),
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
        let row = session
            .rows(IDENTIFY)
            .map_err(|error| ConnectError::Setup(error.0))?
            .pop()
            .unwrap_or_default();
        let [schema, id, address, pgtap_schema] = <[String; 4]>::try_from(row).unwrap_or_default();
        let id = connector.options.database_id.clone().unwrap_or(id);
        session.database = DatabaseInfo {
            engine: Engine::Postgres.into(),
            id,
            schema,
            visibility: String::new(),
            ..DatabaseInfo::default()
        };
        session.interrupter = Arc::new(PostgresInterrupter::new(
            connector.clone(),
            &session.wire,
            address.clone(),
        ));
        session.address = address;
        session.pgtap_schema = Some(pgtap_schema).filter(|schema| !schema.is_empty());
        if connector.options.runs_tests {
            // Lets the server end a call whose agent has died. Not every version or platform has it.
            let _ = session.execute("set client_connection_check_interval = 500");
            if let Some(schema) = session.pgtap_schema.clone() {
                session.pgtap_problem = session.plan_pgtap(&schema).err().map(|error| error.0);
                session.has_pgtap = session.pgtap_problem.is_none();
            }
        }
        Ok(session)
    }

    /// Runs statements of utgrid's own, after any that were put off. Nulls come as empty strings.
    fn rows(&mut self, sql: &str) -> Result<Vec<Vec<String>>> {
        let mut batch = self.transaction.take_pending();
        batch.push(sql);
        let mut rows = Vec::new();
        let ran = self.wire.run(&batch.sql, &mut |_| {}, &mut |_, row| {
            rows.push(
                (0..row.len())
                    .map(|column| row.get(column).unwrap_or_default().to_owned())
                    .collect(),
            );
        });
        ran.map(|()| rows)
            .map_err(|failed| failed.into_session_error())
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

    fn end_other(&mut self, address: &str) -> Result<()> {
        // One that this role may not end still holds its advisory locks, so nothing overtakes it.
        interrupt::terminate(&mut self.wire, address);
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
