//! `utgrid run`: starts a run on a coordinator, its own or a farm's, and follows it.

use std::time::Duration;

use clap::ArgMatches;
use utgrid_agent::Scripts;
use utgrid_coordinator::check_request;
use utgrid_proto::RunRequest;
use utgrid_shared::clock::micros;

use super::block_on;
use super::local::{self, Site};
use crate::cli::RunArgs;
use crate::client::conduct;
use crate::config::{Config, variable};
use crate::database::NO_DATABASE;
use crate::exit::{self, Result, usage};
use crate::reporting::{Reporting, speed_line};
use crate::signals::Signals;
use crate::terminal;

const SLOW_AFTER: Duration = Duration::from_secs(10);

pub fn run(args: &RunArgs, matches: &ArgMatches, config: &Config, is_quiet: bool) -> Result<u8> {
    let request = request(args, config, farm_url(args, config)?.is_some());
    carry_out(args, matches, config, request, None, is_quiet)
}

/// `scripts` is for the agents of a local run, if the request has any.
pub(super) fn carry_out(
    args: &RunArgs,
    matches: &ArgMatches,
    config: &Config,
    mut request: RunRequest,
    scripts: Option<Scripts>,
    is_quiet: bool,
) -> Result<u8> {
    let farm_url = farm_url(args, config)?;
    if let Some(flag) = args.clones.given_flag().filter(|_| farm_url.is_some()) {
        return Err(usage(format!(
            "{flag} belongs to a local run; on a farm, start the agents with --clones"
        )));
    }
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
                jobs: args.planning.jobs,
                store: args.store.as_ref(),
            };
            match scripts {
                Some(scripts) => {
                    local::run_scripts(&site, scripts, config, request, &mut reporting, is_quiet)
                }
                None => local::run(&site, config, request, &mut reporting, is_quiet),
            }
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
pub(super) fn farm_url(args: &RunArgs, config: &Config) -> Result<Option<String>> {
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
        (
            !config.target.is_empty() || config.clones.create.is_some(),
            None,
        ),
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

pub(super) fn request(args: &RunArgs, config: &Config, is_for_farm: bool) -> RunRequest {
    let limit = |time: Option<crate::cli::Seconds>| time.map_or(0, |time| micros(time.0));
    RunRequest {
        targets: if args.targets.is_empty() && is_for_farm {
            config.targets.clone()
        } else {
            args.targets.clone()
        },
        fail_fast: args.fail_fast || config.fail_fast,
        strict: args.strict || config.strict,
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
