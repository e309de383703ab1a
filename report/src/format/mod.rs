//! The report formats, one to a file.

mod case;
mod documentation;
mod github;
mod json;
mod json_lines;
mod junit;
mod realtime;
mod sonar;
mod tap;
mod teamcity;
mod tfs;
pub(crate) mod words;
pub(crate) mod xml;

use utgrid_proto::{Event, FileMapping};

pub use self::documentation::closing_lines;
pub use self::json::json_text;
use crate::run::Report;
use crate::target::Target;
use crate::walk::{Cursor, Visit};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Documentation,
    Junit,
    JunitFlat,
    TfsJunit,
    Sonar,
    Teamcity,
    Realtime,
    Tap,
    Json,
    JsonLines,
    Github,
    Html,
    CoverageHtml,
    CoverageCobertura,
    CoverageSonar,
}

impl Format {
    /// Each with its names, ours first, and what it is for.
    pub const ALL: [(Format, &'static [&'static str], &'static str); 15] = [
        (
            Format::CoverageCobertura,
            &["coverage-cobertura", "ut_coverage_cobertura_reporter"],
            "Code coverage as Cobertura XML (Oracle).",
        ),
        (
            Format::CoverageHtml,
            &["coverage-html", "ut_coverage_html_reporter"],
            "Code coverage as utPLSQL's HTML page (Oracle).",
        ),
        (
            Format::CoverageSonar,
            &["coverage-sonar", "ut_coverage_sonar_reporter"],
            "Code coverage for SonarQube (Oracle).",
        ),
        (
            Format::Documentation,
            &["documentation", "ut_documentation_reporter", "doc"],
            "Text for people, written as the run goes on. The default.",
        ),
        (
            Format::Github,
            &["github", "github-actions"],
            "Annotations for GitHub Actions.",
        ),
        (
            Format::Html,
            &["html"],
            "One page with failures, the suite tree and a timeline.",
        ),
        (
            Format::Json,
            &["json"],
            "One JSON object with every result.",
        ),
        (
            Format::JsonLines,
            &["jsonl", "json-lines"],
            "A JSON object per event, written as the run goes on.",
        ),
        (
            Format::Junit,
            &["junit", "ut_junit_reporter", "ut_xunit_reporter", "xunit"],
            "JUnit XML whose suites mirror the tree.",
        ),
        (
            Format::JunitFlat,
            &["junit-flat"],
            "JUnit XML with one suite per package, for servers that reject nesting.",
        ),
        (
            Format::Realtime,
            &["realtime", "ut_realtime_reporter"],
            "An XML document per event, for IDEs.",
        ),
        (
            Format::Sonar,
            &["sonar", "ut_sonar_test_reporter", "sonar-test"],
            "Test executions for SonarQube.",
        ),
        (
            Format::Tap,
            &["tap", "ut_tap_reporter"],
            "The Test Anything Protocol, version 13.",
        ),
        (
            Format::Teamcity,
            &["teamcity", "ut_teamcity_reporter"],
            "Service messages for TeamCity.",
        ),
        (
            Format::TfsJunit,
            &["tfs-junit", "ut_tfs_junit_reporter", "tfs"],
            "JUnit XML for Azure DevOps and TFS.",
        ),
    ];

    pub fn name(self) -> &'static str {
        Format::ALL
            .iter()
            .find(|(format, ..)| *format == self)
            .map_or("", |(_, names, _)| names[0])
    }

    pub fn is_coverage(self) -> bool {
        matches!(
            self,
            Format::CoverageHtml | Format::CoverageCobertura | Format::CoverageSonar
        )
    }
}

impl std::str::FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let is_it = |known: &&str| {
            known
                .replace('-', "_")
                .eq_ignore_ascii_case(&name.replace('-', "_"))
        };
        Format::ALL.iter().find(|(_, names, _)| names.iter().any(is_it)).map(|(format, ..)| *format).ok_or_else(|| {
            let known: Vec<&str> = Format::ALL.iter().map(|(_, names, _)| names[0]).collect();
            format!(
                "utgrid has no such reporter, and cannot run a custom PL/SQL reporter: those need utPLSQL's own \
                 runner. Use `json` as input for a script of your own, or one of {}",
                known.join(", ")
            )
        })
    }
}

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub colour: bool,
    /// Where the test packages' bodies are, for Sonar and GitHub.
    pub test_files: Vec<FileMapping>,
}

impl Options {
    fn file_of(&self, target: &Target, id: usize) -> Option<&str> {
        let (owner, package) = (
            target.tree.owner_or(id, &target.database.schema),
            target.tree.node(target.tree.package(id)),
        );
        let is_body = |mapping: &&FileMapping| {
            mapping.object_type == "PACKAGE BODY"
                && mapping.name.eq_ignore_ascii_case(&package.name)
                && (mapping.owner.is_empty() || mapping.owner.eq_ignore_ascii_case(owner))
        };
        self.test_files
            .iter()
            .find(is_body)
            .map(|mapping| mapping.file.as_str())
    }
}

/// What a format implements. Each method appends to `out`.
trait Writer {
    /// Whether visits must wait until every target is planned.
    fn needs_whole_plan(&self) -> bool {
        false
    }
    fn event(&mut self, _report: &Report, _event: &Event, _settled: &[usize], _out: &mut String) {}
    fn visit(&mut self, _report: &Report, _target: &Target, _visit: Visit, _out: &mut String) {}
    fn finish(&mut self, report: &Report, out: &mut String);
}

/// A format that is written in one go, when the run has ended.
impl<F: FnMut(&Report) -> String> Writer for F {
    fn finish(&mut self, report: &Report, out: &mut String) {
        out.push_str(&self(report));
    }
}

/// Turns a report into text as it grows.
pub struct Reporter {
    writer: Box<dyn Writer + Send>,
    cursor: Cursor,
}

impl Reporter {
    pub fn new(format: Format, options: Options) -> Self {
        let writer: Box<dyn Writer + Send> = match format {
            Format::Documentation => Box::new(documentation::Documentation::new(options.colour)),
            Format::Junit => Box::new(junit::nested),
            Format::JunitFlat => Box::new(junit::flat),
            Format::TfsJunit => Box::new(tfs::write),
            Format::Sonar => Box::new(move |report: &Report| sonar::write(report, &options)),
            Format::Teamcity => Box::new(teamcity::Teamcity),
            Format::Realtime => Box::<realtime::Realtime>::default(),
            Format::Tap => Box::<tap::Tap>::default(),
            Format::Json => Box::new(json::write),
            Format::JsonLines => Box::<json_lines::JsonLines>::default(),
            Format::Github => Box::new(move |report: &Report| github::write(report, &options)),
            Format::Html => Box::new(|report: &Report| crate::html::run_page(report, false)),
            Format::CoverageHtml | Format::CoverageCobertura | Format::CoverageSonar => {
                Box::new(move |report: &Report| crate::coverage::stored(report, format))
            }
        };
        Reporter {
            writer,
            cursor: Cursor::default(),
        }
    }

    /// To be called after each [`Report::apply`], with what that returned.
    pub fn update(&mut self, report: &Report, event: &Event, settled: &[usize], out: &mut String) {
        self.writer.event(report, event, settled, out);
        if !self.writer.needs_whole_plan() || report.targets.iter().all(|target| target.is_planned)
        {
            self.catch_up(report, out);
        }
    }

    /// The report must have finished, or been abandoned.
    pub fn finish(&mut self, report: &Report, out: &mut String) {
        self.catch_up(report, out);
        self.writer.finish(report, out);
    }

    fn catch_up(&mut self, report: &Report, out: &mut String) {
        while let Some((target, visit)) = self.cursor.advance(report) {
            self.writer.visit(report, target, visit, out);
        }
    }
}
