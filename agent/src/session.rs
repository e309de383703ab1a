//! The narrow interface that the lifecycle has to a database.

use std::sync::Arc;
use std::time::Duration;

use utgrid_proto::{
    Artifact, CoverageQuery, DatabaseInfo, Failure, Locks, ReadSources, Role, Source,
};

use utgrid_shared::annotation::case::Value;

use crate::capture::Capture;
use crate::check::Check;
use crate::name::{Identifier, PackageName, Routine};

/// The session failed at something of utgrid's own, and cannot be trusted any more.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct SessionError(pub String);

pub type Result<T> = std::result::Result<T, SessionError>;

/// The attributes of utPLSQL's session context, from the widest scope to the narrowest.
pub const ATTRIBUTES: [&str; 15] = [
    "run_paths",
    "coverage_run_id",
    "suite_package",
    "suite_path",
    "suite_description",
    "suite_start_time",
    "context_name",
    "context_path",
    "context_description",
    "context_start_time",
    "test_name",
    "test_description",
    "test_start_time",
    "current_executable_name",
    "current_executable_type",
];

/// Values in the order of [`ATTRIBUTES`]; empty means null.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Attributes(pub [String; 15]);

impl Attributes {
    pub const RUN: usize = 0;
    pub const SUITE: usize = 2;
    pub const CONTEXT: usize = 6;
    pub const TEST: usize = 10;
    pub const EXECUTABLE: usize = 13;

    /// Sets one group, and returns what it held.
    pub fn swap<const N: usize>(&mut self, group: usize, mut values: [String; N]) -> [String; N] {
        self.0[group..group + N].swap_with_slice(&mut values);
        values
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&'static str, &str)> {
        ATTRIBUTES
            .into_iter()
            .zip(self.0.iter().map(String::as_str))
    }
}

pub struct Call<'a> {
    pub routine: &'a Routine,
    pub role: Role,
    /// The package being run, which a hook need not be in.
    pub suite: &'a str,
    /// The item it belongs to is in `manual` mode.
    pub may_commit: bool,
    pub attributes: &'a Attributes,
    /// Those of a `%testcase`.
    pub arguments: &'a [Argument],
    /// Each [`Expected::Named`] of its `%throws`. If one is raised, its name is the [`Raised::code`].
    pub named_exceptions: &'a [String],
    /// [`Session::rollback`] comes next, so the session may do that in the same round trip.
    pub precedes_rollback: bool,
}

#[derive(Debug, Clone)]
pub struct Argument {
    /// None if it goes by position.
    pub name: Option<Identifier>,
    /// Of its parameter, as the specification declares it. Empty if that does not.
    pub type_name: String,
    pub value: Value,
}

#[derive(Debug, Default)]
pub struct Called {
    pub raised: Option<Raised>,
    /// Why its expectations may not all have been seen.
    pub unreadable: Option<String>,
    pub ended_transaction: bool,
}

#[derive(Debug)]
pub struct Raised {
    /// As `%throws` would name it: `-1403`, or `P0002`.
    pub code: String,
    pub text: String,
    pub kind: RaisedKind,
}

#[derive(Debug, PartialEq)]
pub enum RaisedKind {
    Ordinary,
    /// A deadlock victim, or a busy resource.
    Contention,
    /// The procedure was never entered, so `%throws` does not apply.
    NotEntered,
    StateDiscarded,
    /// An assertion that ends the procedure.
    Assertion(Failure),
}

impl Called {
    /// The result of a call that could not be made, in utPLSQL's words.
    pub fn invalid(role: Role, problem: &str) -> Self {
        let text = format!("Call params for {} are not valid: {problem}", role.word());
        Called {
            raised: Some(Raised {
                code: String::new(),
                text,
                kind: RaisedKind::NotEntered,
            }),
            ..Called::default()
        }
    }
}

/// What a `%throws` value stands for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Expected {
    Code(String),
    /// An exception without a number, as a statement names it.
    Named(String),
    /// Asking for it raised this error, which says nothing about the value.
    Unreadable(String),
    Unknown,
    NotNegative(i32),
}

/// A unit as utPLSQL's own runner is given it.
pub struct RunnerCall<'a> {
    pub paths: &'a [String],
    pub force_manual_rollback: bool,
    /// Zero: in the order written.
    pub seed: u64,
}

/// What that runner's reporters wrote, as far as they came.
#[derive(Debug, Default)]
pub struct RunnerOutput {
    /// The realtime reporter's XML documents.
    pub events: Vec<String>,
    /// Only this report has the number of each test's expectations.
    pub junit: String,
    /// What the runner itself raised; empty if nothing.
    pub error: String,
    /// The failed expectations of hooks after the last test, which no report has. None without the bridge.
    pub stray_failures: Option<Vec<Failure>>,
}

pub struct UnitSetup<'a> {
    pub routines: &'a [Routine],
    pub call_timeout: Option<Duration>,
    pub coverage_run_id: Option<&'a str>,
}

/// Calls block, and are made from one thread that is not a Tokio worker.
pub trait Session: Send {
    fn database(&self) -> &DatabaseInfo;
    /// What [`Session::end_other`] takes. Empty when unknown.
    fn address(&self) -> &str;
    /// What this session cannot do.
    fn notes(&self) -> Vec<String>;
    fn interrupter(&self) -> Arc<dyn Interrupter>;

    /// Whether the database still answers. It is asked between units, and must change nothing.
    fn is_alive(&mut self) -> bool {
        self.list_packages("").is_ok()
    }

    /// Ends the session of a lost agent and waits until it is gone, as far as privileges allow.
    fn end_other(&mut self, address: &str) -> Result<()>;
    /// Takes the locks in the database, where other utgrid processes see them. False: not yet, ask again.
    fn lock(&mut self, locks: &Locks) -> Result<bool>;
    fn begin_unit(&mut self, setup: &UnitSetup<'_>) -> Result<()>;
    /// Rolls everything back and gives up the locks. Returns whether the session is as good as new.
    fn end_unit(&mut self) -> Result<bool>;

    /// Why nothing in the package can run, found without running any of it. `routines` are its tests.
    fn package_fault(
        &mut self,
        package: &PackageName,
        routines: &[Routine],
    ) -> Result<Option<String>>;
    fn savepoint(&mut self) -> Result<()>;
    /// To the newest open savepoint, which it closes. False if a commit has erased that.
    fn rollback(&mut self) -> Result<bool>;
    /// Adds the call's output and expectations to `capture`.
    fn call(&mut self, call: &Call<'_>, capture: &mut Capture) -> Result<Called>;
    fn expected_error(&mut self, value: &str) -> Result<Expected>;
    /// Has utPLSQL's own runner run the paths, in one call.
    fn call_runner(&mut self, _: &RunnerCall<'_>) -> Result<RunnerOutput> {
        let error = "utPLSQL's runner is only on Oracle".to_owned();
        Ok(RunnerOutput {
            error,
            ..RunnerOutput::default()
        })
    }

    /// Each test that utPLSQL's own discovery finds in the session's schema, as its package and its path.
    fn tests_known_to_utplsql(&mut self) -> Result<Vec<[String; 2]>> {
        Ok(Vec::new())
    }

    /// Names and stamps, or None if there is no such schema.
    fn list_packages(&mut self, schema: &str) -> Result<Option<Vec<Source>>>;
    fn read_sources(&mut self, wanted: &ReadSources) -> Result<Vec<Source>>;
    fn coverage_reports(&mut self, query: &CoverageQuery) -> Result<Vec<Artifact>>;

    /// Runs a statement that is the local user's or utgrid's own; never a coordinator's.
    fn execute(&mut self, statement: &str) -> Result<()>;
    fn versions(&mut self) -> Check;
    fn examine(&mut self) -> Vec<Check>;
}

/// A session that holds what a call is waiting for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Blocker {
    /// As that session's [`Session::address`] would be.
    pub address: String,
    pub description: String,
}

/// Acts on a session from another thread while a call blocks it.
pub trait Interrupter: Send + Sync {
    /// Those that the call waits for now, or why that cannot be seen. Cheap enough to ask often.
    fn blockers(&self) -> Result<Vec<Blocker>>;
    /// One of them, for people.
    fn blocker(&self) -> Option<String> {
        Some(self.blockers().ok()?.pop()?.description)
    }
    /// Asks the server to stop the call. False if that cannot be done.
    fn cancel(&self) -> bool;
    /// Ends the session and makes its call return. False if the server may still be running it.
    fn end(&self) -> bool;
}

/// The database locks that stand for `locks`, each with whether it is exclusive, in the order of taking.
/// The numbers fit DBMS_LOCK's range.
pub fn lock_ids(locks: &Locks) -> Vec<(u32, bool)> {
    const WHOLE_DATABASE: u32 = 0x2A00_0000;
    let hash = |name: &String| {
        u32::from_str_radix(&utgrid_shared::annotation::digest(name)[..6], 16).unwrap_or(0)
    };
    let named: std::collections::BTreeSet<u32> = locks
        .names
        .iter()
        .map(|name| WHOLE_DATABASE + 1 + hash(name))
        .collect();
    std::iter::once((WHOLE_DATABASE, locks.exclusive))
        .chain(named.into_iter().map(|id| (id, true)))
        .collect()
}
