//! `utgrid run`: starts a run on a coordinator, its own or a farm's, and follows it.

use std::time::Duration;

use clap::ArgMatches;
use utgrid_coordinator::check_request;
use utgrid_proto::RunRequest;
use utgrid_report::Report;
use utgrid_report::html::short_id;
use utgrid_shared::clock::micros;
use utgrid_shared::text::{count, duration};

use super::block_on;
use super::local::{self, Site};
use crate::cli::RunArgs;
use crate::client::conduct;
use crate::config::{Config, variable};
use crate::database::NO_DATABASE;
use crate::exit::{self, Result, usage};
use crate::reporting::Reporting;
use crate::signals::Signals;
use crate::terminal;

const SLOW_AFTER: Duration = Duration::from_secs(10);

pub fn run(args: &RunArgs, matches: &ArgMatches, config: &Config, is_quiet: bool) -> Result<u8> {
    let farm_url = farm_url(args, config)?;
    let mut request = request(args, config, farm_url.is_some());
    check_request(&request).map_err(usage)?;
    let sources = args.output.mappings.sources(matches)?;
    let mut reporting = Reporting::new(&args.output, matches)?;
    request.coverage = args
        .coverage
        .request(&reporting.coverage_formats(), sources);
    let code = match farm_url {
        Some(url) => {
            let dialer = args.coordinator.client(&url, config)?;
            reporting.empty_files();
            block_on(async {
                conduct(&dialer, request, &mut reporting, is_quiet, Signals::catch()).await
            })
        }
        None => {
            let site = Site {
                database: &args.database,
                clones: &args.clones,
                jobs: args.planning.jobs.or(config.jobs),
                store: args.store.as_ref(),
            };
            local::run(&site, config, request, &mut reporting, is_quiet)
        }
    };
    if let Err(failure) = &code
        && failure.code == exit::INCOMPLETE
    {
        reporting.abort(&failure.message);
    }
    if code.is_ok() && !is_quiet {
        terminal::remark(&speed_line(&reporting.report));
    }
    // Freeing a large report takes longer than leaving it to the end of the process.
    std::mem::forget(reporting);
    code
}

/// The coordinator to use, if any. Arguments beat the environment, which beats the configuration.
fn farm_url(args: &RunArgs, config: &Config) -> Result<Option<String>> {
    let levels = [
        (
            args.database.connect.is_some(),
            args.coordinator.coordinator.clone(),
        ),
        (args.store.is_some(), None),
        (
            variable("UTGRID_CONNECT").is_some(),
            variable("UTGRID_COORDINATOR"),
        ),
        (config.connect.is_some(), config.coordinator.clone()),
        (!config.target.is_empty(), None),
    ];
    match levels
        .into_iter()
        .find(|(has_database, url)| *has_database || url.is_some())
    {
        Some((true, Some(_))) => Err(usage(
            "both a database and a coordinator are named. Give one of them as an argument, and only that one",
        )),
        Some((false, url)) => Ok(url),
        Some(_) => Ok(None),
        None => Err(usage(format!(
            "{NO_DATABASE}; or name a farm with --coordinator"
        ))),
    }
}

fn request(args: &RunArgs, config: &Config, is_for_farm: bool) -> RunRequest {
    let limit = |time: Option<crate::cli::Seconds>| time.map_or(0, |time| micros(time.0));
    RunRequest {
        targets: if args.targets.is_empty() && is_for_farm {
            config.targets.clone()
        } else {
            args.targets.clone()
        },
        fail_fast: args.fail_fast || config.fail_fast,
        retries: args.retries.or(config.retries).unwrap_or(0),
        rerun_failed: args.rerun_failed.is_some(),
        rerun_of: args.rerun_failed.clone().unwrap_or_default(),
        test_timeout: limit(args.test_timeout.or(config.test_timeout)),
        run_timeout: limit(args.timeout),
        slow_after: micros(
            args.slow_after
                .or(config.slow_after)
                .map_or(SLOW_AFTER, |time| time.0),
        ),
        agent_wait: micros(args.agent_wait.0).max(1),
        traceparent: variable("TRACEPARENT").unwrap_or_default(),
        ..args.planning.add_to(args.selection.request(config), config)
    }
}

fn speed_line(report: &Report) -> String {
    let attempts = report.targets.iter().flat_map(|target| &target.attempts);
    let sessions = attempts
        .map(|attempt| &attempt.started.agent_id)
        .collect::<std::collections::HashSet<_>>()
        .len();
    let (summed, wall) = (report.summed_time(), report.duration().max(1));
    format!(
        "Run {}: {} of tests and hooks in {} on {}, a speed-up of {:.1}",
        short_id(&report.run_id),
        duration(summed),
        duration(wall),
        count(sessions, "session"),
        summed as f64 / wall as f64
    )
}
