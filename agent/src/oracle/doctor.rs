//! `utgrid doctor` on Oracle.

use super::OracleSession;
use super::statement::{fill, sql};
use crate::capture::Capture;
use crate::check::Check;
use crate::doctor;
use crate::session::Attributes;

/// A lock id that no unit uses.
const SPARE_LOCK: u32 = 0x29FF_FFFF;

impl OracleSession {
    pub(super) fn run_checks(&mut self) -> Vec<Check> {
        vec![
            self.check_versions(),
            doctor::source_visibility(
                self,
                "connect as the tests' owner, or name it with -p and grant EXECUTE on its packages",
            ),
            self.check_canary(),
            self.check_bridge(),
            doctor::savepoints(self, "begin null; end;"),
            self.check_output(),
            self.check_timeouts(),
            self.check_locks(),
            self.check_session_limit(),
        ]
    }

    /// Also finds the framework, for the checks that follow.
    pub(super) fn check_versions(&mut self) -> Check {
        let problem = self
            .find_framework()
            .map(|framework| self.framework = framework)
            .err();
        let remedy =
            "install utPLSQL 3.1.8 or later (3.1.11 for coverage), and grant it to this user";
        let server = self
            .connection
            .value(sql!("server_version"), &[])
            .unwrap_or_else(|_| "a server of unknown version".to_owned());
        let version = self.connection.value(
            &fill(
                sql!("framework_version"),
                &[("ut", &self.framework.object("ut"))],
            ),
            &[],
        );
        match (problem, version) {
            (Some(problem), _) => Check::broken("versions", format!("{server}; {problem}"), remedy),
            (None, Ok(version)) => Check::good("versions", format!("{server}; utPLSQL {version}")),
            (None, Err(_)) => Check::limited(
                "versions",
                format!("{server}; utPLSQL was not found"),
                remedy,
            ),
        }
    }

    fn check_canary(&mut self) -> Check {
        match self.canary() {
            Ok(()) if self.framework.is_present() => {
                Check::good("canary", "a failed expectation is seen")
            }
            Ok(()) => Check::limited(
                "canary",
                "not tried, because utPLSQL is not visible",
                "grant utPLSQL to this user",
            ),
            Err(why) => Check::broken(
                "canary",
                why,
                "until this is mended, agents take no work on this database",
            ),
        }
    }

    fn check_bridge(&self) -> Check {
        match &self.framework.bridge {
            Some(owner) => Check::good("bridge", format!("found in schema {owner}")),
            None => Check::limited(
                "bridge",
                "not installed: expectations are read from DBMS_OUTPUT, and UT3_INFO is empty",
                "have a DBA run deploy/oracle/install.sql for the utPLSQL schema",
            ),
        }
    }

    fn check_output(&mut self) -> Check {
        let remedy = "grant EXECUTE on DBMS_OUTPUT, DBMS_TRANSACTION, DBMS_UTILITY and DBMS_APPLICATION_INFO";
        let mut capture = Capture::default();
        let called = self.call_block(
            sql!("print_sample"),
            ("utgrid", "doctor"),
            &Attributes::default(),
            &mut capture,
        );
        match called.map(|_| capture.finish().output.trim_end().len()) {
            Ok(9000) => Check::good("output", "a line longer than one page was read whole"),
            Ok(length) => Check::broken(
                "output",
                format!("{length} of 9000 characters came back"),
                remedy,
            ),
            Err(error) => Check::broken("output", error.message, remedy),
        }
    }

    fn check_timeouts(&mut self) -> Check {
        if self.connection.handle().can_break() {
            Check::good("timeouts", "OCI can break a running call")
        } else if self
            .connection
            .value(sql!("may_stop_sessions"), &[])
            .is_ok_and(|privilege| !privilege.is_empty())
        {
            Check::good(
                "timeouts",
                "this user has ALTER SYSTEM, and so can cancel a running call",
            )
        } else {
            Check::limited(
                "timeouts",
                "--test-timeout relies on the thin driver's call timeout, and after Ctrl-C a call runs on to its end",
                "use --oracle-driver oci, or grant ALTER SYSTEM on a test database",
            )
        }
    }

    fn check_locks(&mut self) -> Check {
        match self.request_lock(SPARE_LOCK, false) {
            Ok(Some(_)) => Check::good("locks", "DBMS_LOCK keeps separate utgrid processes apart"),
            _ => Check::limited(
                "locks",
                "they hold only among the runs of one coordinator",
                "grant EXECUTE on SYS.DBMS_LOCK to this user",
            ),
        }
    }

    fn check_session_limit(&mut self) -> Check {
        let remedy = "keep -j one below the limit: stopping a call takes a session of its own";
        match self.connection.value(sql!("session_limit"), &[]).as_deref() {
            Ok("UNLIMITED" | "DEFAULT") => {
                Check::good("session limit", "none in this user's profile")
            }
            Ok("") | Err(_) => Check::limited("session limit", "could not be read", remedy),
            Ok(limit) => Check::limited(
                "session limit",
                format!("{limit} sessions for this user"),
                remedy,
            ),
        }
    }
}
