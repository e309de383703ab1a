//! Code coverage through utPLSQL's public API: every session adds to the same coverage run.

use utgrid_proto::{Artifact, CoverageQuery};

use super::OracleSession;
use super::statement::{fill, sql};
use crate::session::{Result, SessionError};

/// A collection constructor in SQL takes no more.
const LONGEST_LIST: usize = 999;

const REPORTS: [(&str, &str); 3] = [
    ("coverage-sonar", "ut_coverage_sonar_reporter"),
    ("coverage-cobertura", "ut_coverage_cobertura_reporter"),
    ("coverage-html", "ut_coverage_html_reporter"),
];

impl OracleSession {
    pub(super) fn start_coverage(&mut self, id: &str) -> Result<()> {
        let statement = fill(
            sql!("coverage_start"),
            &[("ut_runner", &self.framework.object("ut_runner"))],
        );
        self.connection
            .run(&statement, &[("coverage_run_id", id)])
            .map_err(|error| {
                SessionError(format!(
                    "coverage could not be started; it needs utPLSQL 3.1.11 or later: {}",
                    error.message
                ))
            })?;
        self.measures_coverage = true;
        Ok(())
    }

    pub(super) fn stop_coverage(&mut self) -> Result<()> {
        self.measures_coverage = false;
        Ok(self.connection.run(
            &fill(
                sql!("coverage_stop"),
                &[("ut_runner", &self.framework.object("ut_runner"))],
            ),
            &[],
        )?)
    }

    pub(super) fn read_coverage(&mut self, query: &CoverageQuery) -> Result<Vec<Artifact>> {
        let scope = query.scope.clone().unwrap_or_default();
        let schemas: Vec<String> = scope
            .schemas
            .iter()
            .map(|schema| self.schema_or_own(schema).to_uppercase())
            .collect();
        // Narrows the HTML report to the mapped files; the other two are narrowed when they are merged.
        let mapped = scope
            .sources
            .iter()
            .map(|source| format!("{}.{}", self.schema_or_own(&source.owner), source.name));
        let include = match scope.sources.len() {
            1..=LONGEST_LIST => mapped.collect(),
            _ => scope.include.clone(),
        };
        let mut binds = vec![("coverage_run_id".to_owned(), query.coverage_run_id.clone())];
        let schemas = self.bind_list("s", schemas, &mut binds)?;
        let exclude = self.bind_list("e", scope.exclude, &mut binds)?;
        let include = self.bind_list("i", include, &mut binds)?;
        let inputs: Vec<(&str, &str)> = binds
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
            .collect();

        let options = self.framework.object("ut_coverage_options");
        let mut reports = Vec::new();
        for (name, reporter) in REPORTS {
            let reporter = self.framework.object(reporter);
            let parts = [
                ("reporter", &*reporter),
                ("options", &options),
                ("schemas", &schemas),
                ("exclude", &exclude),
                ("include", &include),
            ];
            let rows = self
                .connection
                .query(&fill(sql!("coverage_report"), &parts), &inputs)?;
            reports.push(Artifact {
                name: name.to_owned(),
                text: rows.into_iter().map(|[row]| row + "\n").collect(),
            });
        }
        Ok(reports)
    }

    /// The expression for a list whose values go in as binds.
    fn bind_list(
        &self,
        prefix: &str,
        values: Vec<String>,
        binds: &mut Vec<(String, String)>,
    ) -> Result<String> {
        if values.len() > LONGEST_LIST {
            return Err(SessionError(format!(
                "a coverage list holds at most {LONGEST_LIST} names"
            )));
        }
        let placeholders: Vec<String> = (0..values.len())
            .map(|index| format!(":{prefix}{index}"))
            .collect();
        binds.extend(
            placeholders
                .iter()
                .map(|placeholder| placeholder[1..].to_owned())
                .zip(values),
        );
        let constructor = self.framework.object("ut_varchar2_rows");
        Ok(if placeholders.is_empty() {
            "null".to_owned()
        } else {
            format!("{constructor}({})", placeholders.join(", "))
        })
    }
}
