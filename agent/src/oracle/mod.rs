//! The Oracle engine. Every statement stands in `sql/`, and goes through either driver unchanged.

mod arguments;
mod call;
mod catalog;
mod connect_string;
mod connection;
mod connector;
mod coverage;
mod doctor;
mod driver;
mod expectations;
mod framework;
mod identity;
mod interrupt;
mod locale;
mod monitor;
mod net;
mod oci;
mod panics;
mod raised;
mod runner;
mod savepoints;
mod statement;
mod thin;
mod throws;

use std::sync::Arc;
use std::time::Duration;

use utgrid_proto::{Artifact, CoverageQuery, DatabaseInfo, Locks, ReadSources, Source};

use self::connection::Connection;
pub use self::connector::Connector;
use self::framework::Framework;
use self::interrupt::OracleInterrupter;
use self::savepoints::Savepoints;
use self::statement::sql;
use crate::capture::Capture;
use crate::check::Check;
use crate::connect::{ConnectError, set_up};
use crate::name::{PackageName, Routine};
use crate::session::{
    Call, Called, Expected, Interrupter, Result, RunnerCall, RunnerOutput, Session, SessionError,
    UnitSetup, lock_ids,
};

/// ORA-06550: the block does not compile.
const DOES_NOT_COMPILE: i32 = 6550;

/// For each statement that sets a session up or examines it, where no watch does.
const SET_UP_PATIENCE: Duration = Duration::from_secs(120);
const PING_PATIENCE: Duration = Duration::from_secs(10);

pub struct OracleSession {
    connection: Connection,
    connector: Arc<Connector>,
    database: DatabaseInfo,
    /// As of the last call; a hook may have changed it.
    current_schema: String,
    /// `sid,serial,@instance`
    address: String,
    framework: Framework,
    /// Starts the lines that utgrid itself writes to DBMS_OUTPUT.
    marker: String,
    /// The suite that the session's module and action were last set for.
    labelled_suite: String,
    savepoints: Savepoints,
    throws_names: throws::KnownNames,
    /// How many of the unit's database locks are held.
    locks_held: usize,
    measures_coverage: bool,
}

impl OracleSession {
    pub fn open(connector: Arc<Connector>) -> std::result::Result<Self, ConnectError> {
        let mut session = OracleSession {
            connection: connector.dial()?,
            connector: connector.clone(),
            database: DatabaseInfo::default(),
            current_schema: String::new(),
            address: String::new(),
            framework: Framework::default(),
            marker: format!(
                "utgrid-{}",
                &uuid::Uuid::new_v4().simple().to_string()[..12]
            ),
            labelled_suite: String::new(),
            savepoints: Savepoints::default(),
            throws_names: throws::KnownNames::new(),
            locks_held: 0,
            measures_coverage: false,
        };
        session.connection.patience = Some(SET_UP_PATIENCE.max(connector.options.timeout));
        connector.locale.apply(&mut session.connection);
        set_up(&mut session, &connector.options)?;
        session
            .identify()
            .map_err(|error| ConnectError::Setup(error.0))?;
        if connector.options.runs_tests {
            session.prove_framework()?;
        }
        session.connection.patience = None;
        Ok(session)
    }

    /// For work that no watch bounds.
    fn with_patience<T>(&mut self, patience: Duration, work: impl FnOnce(&mut Self) -> T) -> T {
        let before = self.connection.patience.replace(patience);
        let result = work(self);
        self.connection.patience = before;
        result
    }

    /// `schema`, or the session's own if that is empty.
    fn schema_or_own(&self, schema: &str) -> String {
        if schema.is_empty() {
            self.database.schema.clone()
        } else {
            schema.to_owned()
        }
    }

    /// Schema and package, as in the catalog.
    fn in_catalog(&self, package: &PackageName) -> (String, String) {
        let owner = package
            .owner
            .as_ref()
            .map(|owner| owner.in_oracle_catalog())
            .unwrap_or_default();
        (self.schema_or_own(&owner), package.name.in_oracle_catalog())
    }

    /// DBMS_LOCK's status, or None if this user may not use the package.
    fn request_lock(&mut self, id: u32, exclusive: bool) -> Result<Option<String>> {
        let id = id.to_string();
        let mode = if exclusive { "6" } else { "4" };
        match self.connection.execute(
            sql!("lock"),
            &[("lock_id", &id), ("lock_mode", mode)],
            [("status", 10)],
        ) {
            Ok([status]) => Ok(Some(status)),
            Err(error) if error.code == Some(DOES_NOT_COMPILE) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}

impl Session for OracleSession {
    fn database(&self) -> &DatabaseInfo {
        &self.database
    }

    fn address(&self) -> &str {
        &self.address
    }

    fn notes(&self) -> Vec<String> {
        self.framework
            .note()
            .into_iter()
            .map(str::to_owned)
            .collect()
    }

    fn interrupter(&self) -> Arc<dyn Interrupter> {
        Arc::new(OracleInterrupter {
            connector: self.connector.clone(),
            handle: self.connection.handle(),
            address: self.address.clone(),
        })
    }

    fn is_alive(&mut self) -> bool {
        self.with_patience(PING_PATIENCE, |session| {
            session.connection.value(sql!("ping"), &[]).is_ok()
        })
    }

    fn end_other(&mut self, address: &str) -> Result<()> {
        interrupt::kill(&mut self.connection, address)?;
        Ok(())
    }

    fn lock(&mut self, locks: &Locks) -> Result<bool> {
        for (id, exclusive) in lock_ids(locks).into_iter().skip(self.locks_held) {
            match self.request_lock(id, exclusive)?.as_deref() {
                // Granted, or already held. Without DBMS_LOCK, only the coordinator's locks apply.
                Some("0" | "4") | None => self.locks_held += 1,
                // Timed out, or a deadlock.
                Some("1" | "2") => return Ok(false),
                Some(status) => {
                    return Err(SessionError(format!("DBMS_LOCK.REQUEST returned {status}")));
                }
            }
        }
        Ok(true)
    }

    fn begin_unit(&mut self, setup: &UnitSetup<'_>) -> Result<()> {
        // Another schema may see a utPLSQL that the canary could not try.
        let mut owners = setup
            .routines
            .iter()
            .map(|routine| self.in_catalog(&routine.package).0);
        if let Some(owner) =
            owners.find(|owner| !self.framework.is_present() && *owner != self.database.schema)
        {
            return Err(SessionError(format!(
                "utPLSQL is not visible to this user, so failed expectations of {owner}'s tests might go unseen. \
                 Connect as {owner}, or grant utPLSQL to this user"
            )));
        }
        if let Some(id) = setup.coverage_run_id {
            self.start_coverage(id)?;
        }
        // A little later than the watch, which first looks for a blocker. It is the only way
        // to stop a call through the thin driver without privileges.
        Ok(self.connection.set_call_timeout(
            setup
                .call_timeout
                .map(|limit| limit + Duration::from_secs(1)),
        )?)
    }

    /// Nothing short of a new session undoes ALTER SESSION, contexts and temporary tables' rows.
    fn end_unit(&mut self) -> Result<bool> {
        self.connection.set_call_timeout(None)?;
        self.connection.run(sql!("rollback"), &[])?;
        if self.measures_coverage {
            self.stop_coverage()?;
        }
        Ok(false)
    }

    fn package_fault(&mut self, package: &PackageName, _: &[Routine]) -> Result<Option<String>> {
        self.find_package_fault(package)
    }

    fn savepoint(&mut self) -> Result<()> {
        self.savepoints.add();
        Ok(())
    }

    fn rollback(&mut self) -> Result<bool> {
        Ok(self.savepoints.roll_back(&mut self.connection)?)
    }

    fn call(&mut self, call: &Call<'_>, capture: &mut Capture) -> Result<Called> {
        self.call_routine(call, capture)
    }

    fn expected_error(&mut self, value: &str) -> Result<Expected> {
        throws::resolve(&mut self.connection, &mut self.throws_names, value)
    }

    fn call_runner(&mut self, call: &RunnerCall<'_>) -> Result<RunnerOutput> {
        self.run_by_utplsql(call)
    }

    fn tests_known_to_utplsql(&mut self) -> Result<Vec<[String; 2]>> {
        self.list_by_utplsql()
    }

    fn list_packages(&mut self, schema: &str) -> Result<Option<Vec<Source>>> {
        self.list_specs(schema)
    }

    fn read_sources(&mut self, wanted: &ReadSources) -> Result<Vec<Source>> {
        self.read_annotated(wanted)
    }

    fn coverage_reports(&mut self, query: &CoverageQuery) -> Result<Vec<Artifact>> {
        self.read_coverage(query)
    }

    fn execute(&mut self, statement: &str) -> Result<()> {
        if !statement::has_code(statement) {
            return Err(SessionError("it is empty".to_owned()));
        }
        Ok(self
            .connection
            .run(statement::without_terminator(statement), &[])?)
    }

    fn versions(&mut self) -> Check {
        self.with_patience(SET_UP_PATIENCE, Self::check_versions)
    }

    fn examine(&mut self) -> Vec<Check> {
        self.with_patience(SET_UP_PATIENCE, Self::run_checks)
    }
}
