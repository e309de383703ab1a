//! `utgrid verify`: runs a selection with both runners, and lists the tests that they disagree on.

use std::collections::BTreeMap;
use std::num::NonZeroU16;

use clap::Args;
use utgrid_proto::{Execution, RunRequest, Runner};
use utgrid_report::Report;
use utgrid_shared::annotation::runner::{NOT_REPORTED, UNPLANNED};
use utgrid_shared::clock::micros;
use utgrid_shared::text::{count, shorten};

use crate::commands::about;
use crate::commands::local::{self, Site};
use crate::cli::{CloneArgs, DatabaseArgs, Seconds, SelectionArgs};
use crate::config::Config;
use crate::database::Database;
use crate::exit::{self, Result, incomplete, usage};
use crate::reporting::Reporting;
use crate::terminal;

#[derive(Debug, Args)]
pub struct VerifyArgs {
    /// Stop a hook or test after this long
    #[arg(long, value_name = "TIME")]
    test_timeout: Option<Seconds>,
    #[command(flatten)]
    database: DatabaseArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    clones: CloneArgs,
}

/// What one runner made of a test.
struct Finding {
    /// What is compared: the outcome and the number of expectations.
    verdict: String,
    /// The first line of its first error or failure.
    detail: String,
}

type Findings = BTreeMap<String, Finding>;

pub fn verify(args: &VerifyArgs, config: &Config, is_quiet: bool) -> Result<u8> {
    let mut request = RunRequest {
        rules: config.rules(),
        test_timeout: args.test_timeout.or(config.test_timeout).map_or(0, |time| micros(time.0)),
        agent_wait: micros(args.database.connect_timeout.0 * 6),
        ..args.selection.request(config)
    };
    if request.seed != 0 {
        return Err(usage("the two runners shuffle differently, so verify takes no random order"));
    }
    for rule in &mut request.rules {
        rule.set_runner(Runner::Unset);
    }
    let heading = heading(args, config)?;
    let mut sides = Vec::new();
    // utPLSQL's goes first: where there is none, nothing is run.
    for (runner, name) in [(Runner::Utplsql, "utPLSQL"), (Runner::Utgrid, "utgrid")] {
        if !is_quiet {
            terminal::remark(&format!("Running with {name}'s runner"));
        }
        request.set_runner(runner);
        let store = tempfile::tempdir().map_err(incomplete)?;
        let site = Site {
            database: &args.database,
            clones: &args.clones,
            jobs: Some(NonZeroU16::MIN),
            store: Some(&store.path().to_owned()),
        };
        let mut reporting = Reporting::without_outputs();
        if local::run(&site, config, request.clone(), &mut reporting, is_quiet)? == exit::INCOMPLETE {
            return Err(incomplete(format!("the run with {name}'s runner did not come to its end, so nothing was compared")));
        }
        sides.push(findings(&reporting.report));
    }
    terminal::print_line(&heading)?;
    print_differences(&sides[0], &sides[1])
}

/// The versions that a bug report needs. It names no host and no user.
fn heading(args: &VerifyArgs, config: &Config) -> Result<String> {
    let mut lines = vec![about::version()];
    if let Some(database) = Database::find(&args.database, config)? {
        let (connector, mut session) = database.for_reading().connect()?;
        lines.push(format!("driver: {}", connector.describe_driver().finding));
        lines.push(format!("database: {}", session.versions().finding));
    }
    Ok(lines.join("\n"))
}

fn findings(report: &Report) -> Findings {
    let mut findings = Findings::new();
    for target in &report.targets {
        for (id, record) in target.results() {
            findings.insert(report.qualified(target, &target.tree.key(id)), finding(&record.result));
        }
        for closing in (0..target.tree.len()).filter_map(|id| target.closing(id)) {
            let texts = closing.warnings.iter().chain(closing.errors.iter().map(|fault| &fault.text));
            for text in texts.filter_map(|text| text.strip_prefix(UNPLANNED)) {
                let (path, outcome) = first_line(text).split_once(' ').unwrap_or((text, ""));
                let finding = Finding { verdict: outcome.to_owned(), detail: String::new() };
                findings.insert(report.qualified(target, path), finding);
            }
        }
    }
    findings
}

fn first_line(text: &str) -> &str {
    text.lines().next().unwrap_or_default()
}

fn finding(result: &Execution) -> Finding {
    let errors = result.errors.iter().map(|fault| &fault.text);
    let problem = errors.chain(result.failures.iter().map(|failure| &failure.message)).next();
    let problem = problem.map_or("", String::as_str);
    match problem.strip_prefix(NOT_REPORTED) {
        Some(why) => Finding { verdict: "absent".to_owned(), detail: first_line(why.trim_start_matches([':', ' ', '\n'])).to_owned() },
        None => Finding {
            verdict: format!("{}, {}", result.outcome().word(), count(result.assertions, "expectation")),
            detail: first_line(problem).to_owned(),
        },
    }
}

fn print_differences(theirs: &Findings, ours: &Findings) -> Result<u8> {
    let absent = Finding { verdict: "absent".to_owned(), detail: String::new() };
    let tests: std::collections::BTreeSet<&String> = theirs.keys().chain(ours.keys()).collect();
    let mut differing = 0;
    for &test in &tests {
        let [their, our] = [theirs, ours].map(|side| side.get(test).unwrap_or(&absent));
        if their.verdict == our.verdict {
            continue;
        }
        differing += 1;
        terminal::print_line(&format!("\n{test}"))?;
        for (runner, Finding { verdict, detail }) in [("utPLSQL:", their), ("utgrid:", our)] {
            let separator = if detail.is_empty() { "" } else { ": " };
            terminal::print_line(&format!("  {runner:8} {verdict}{separator}{}", shorten(detail, 300)))?;
        }
    }
    let all = count(tests.len(), "test");
    if differing == 0 {
        terminal::print_line(&format!("\nThe runners agree on {all}."))?;
        return Ok(exit::PASSED);
    }
    terminal::print_line(&format!("\nThe runners disagree on {differing} of {all}."))?;
    Ok(exit::FAILED)
}
