//! Hands a unit to `ut_runner.run`, and fetches what its reporters wrote.
//!
//! The session reads its own reporters' buffers once the run is over, as `ut.run` does. So no further
//! session is needed, and none reads a buffer that another is still writing.

use std::time::Duration;

use super::call::PAGE;
use super::statement::{Binds, fill, sql};
use super::{DOES_NOT_COMPILE, OracleSession};
use crate::session::{Result, RunnerCall, RunnerOutput};

/// The rest is dropped, and its tests count as not reported.
const LARGEST_OUTPUT: usize = 256 << 20;
/// The runner's seed is a `positive`.
const LARGEST_SEED: u64 = i32::MAX as u64;

/// The first listing of a schema parses all its packages.
const LISTING_PATIENCE: Duration = Duration::from_secs(600);

impl OracleSession {
    pub(super) fn list_by_utplsql(&mut self) -> Result<Vec<[String; 2]>> {
        let statement = fill(
            sql!("known_tests"),
            &[("ut_runner", &self.find_framework()?.object("ut_runner"))],
        );
        let schema = self.database.schema.clone();
        Ok(self.with_patience(LISTING_PATIENCE, |session| {
            session
                .connection
                .query(&statement, &[("schema_name", &schema)])
        })?)
    }
    pub(super) fn run_by_utplsql(&mut self, call: &RunnerCall<'_>) -> Result<RunnerOutput> {
        let seed = call
            .seed
            .checked_sub(1)
            .map(|seed| (seed % LARGEST_SEED + 1).to_string());
        let mut binds = Binds::default();
        binds.set("marker", &self.marker);
        binds.set("seed", &seed.unwrap_or_default());
        let print_reports =
            ["realtime", "junit"].map(|report| fill(sql!("print_report"), &[("report", report)]));
        let parts = [
            ("prefix", &*self.framework.object("")),
            ("paths", &binds.list(call.paths)),
            ("manual", &call.force_manual_rollback.to_string()),
            ("print_reports", &print_reports.join("\n")),
            ("read_output", sql!("read_output")),
        ];
        let own = [("stack", 4000), ("backtrace", 4000)];
        let outputs: [_; 9] =
            std::array::from_fn(|at| own.get(at).copied().unwrap_or_else(|| PAGE[at - own.len()]));
        let [stack, backtrace, page @ ..] =
            match self
                .connection
                .execute(&fill(sql!("run"), &parts), &binds.inputs(), outputs)
            {
                Ok(values) => values,
                Err(error) if error.ends_session() => return Err(error.into()),
                Err(error) => {
                    let advice = match error.code {
                        Some(DOES_NOT_COMPILE) => {
                            "\nIt needs utPLSQL 3.1.8 or later, granted to this user."
                        }
                        _ => "",
                    };
                    return Ok(RunnerOutput {
                        error: error.message + advice,
                        ..RunnerOutput::default()
                    });
                }
            };
        let mut output = RunnerOutput {
            error: format!("{stack}{backtrace}"),
            ..RunnerOutput::default()
        };
        let marker = self.marker.clone();
        let mut is_junit = false;
        let mut size = 0;
        self.read_pages(page, |line| {
            size += line.len();
            match line
                .strip_prefix(&marker)
                .filter(|_| size <= LARGEST_OUTPUT)
            {
                Some(" realtime") => output.events.push(String::new()),
                Some(" junit") => {
                    is_junit = true;
                    output.junit.push('\n');
                }
                Some(piece) => {
                    let document = if is_junit {
                        Some(&mut output.junit)
                    } else {
                        output.events.last_mut()
                    };
                    if let (Some(document), Some(piece)) = (document, piece.strip_prefix('|')) {
                        document.push_str(&piece.replace('\u{1e}', "\n"));
                    }
                }
                None => {}
            }
        })?;
        Ok(output)
    }
}
