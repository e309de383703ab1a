//! The commands on a store or a coordinator: `report`, `runs`, `agents`, `cancel`, `export` and `import`.

use std::io::{BufReader, BufWriter};
use std::path::Path;

use clap::ArgMatches;
use serde_json::{Value, json};
use utgrid_coordinator::cancel_stored_run;
use utgrid_coordinator::store::Store;
use utgrid_proto::{AgentStatus, ListRequest, RunRef, RunSummary};
use utgrid_report::html::{summary_word, when};
use utgrid_shared::text::{count, duration};

use crate::archive::{Archive, INTERRUPTED};
use crate::cli::{AgentsArgs, BackupArgs, CancelArgs, ReportArgs, RunsArgs};
use crate::config::Config;
use crate::exit::{self, Result, incomplete, usage};
use crate::reporting::Reporting;
use crate::{farm, terminal};

pub async fn report(
    args: &ReportArgs,
    matches: &ArgMatches,
    config: &Config,
    is_quiet: bool,
) -> Result<u8> {
    let archive = Archive::open(&args.archive, config)?;
    let mut reporting = Reporting::new(&args.output, matches)?;
    if matches!(archive, Archive::Coordinator(_)) && !is_quiet {
        reporting.show_progress();
    }
    match archive
        .replay(&args.run, |events| reporting.take(events))
        .await
    {
        Err(failure) if reporting.report.run_id.is_empty() => Err(failure),
        Err(failure) => reporting.finish(&failure.message),
        Ok(()) => reporting.finish(INTERRUPTED),
    }
}

pub async fn runs(args: &RunsArgs, config: &Config) -> Result<u8> {
    let runs = Archive::open(&args.archive, config)?
        .runs(args.limit)
        .await?;
    if args.json {
        let run = |run: &RunSummary| {
            let started_at =
                chrono::DateTime::from_timestamp_micros(run.started_at as i64).unwrap_or_default();
            json!({"run_id": run.run_id, "status": summary_word(run), "started_at": started_at.to_rfc3339_opts(chrono::SecondsFormat::Micros, true),
                   "duration": run.duration as f64 / 1e6, "targets": run.targets, "tests": run.tests, "passed": run.passed,
                   "failed": run.failed, "errored": run.errored, "disabled": run.disabled})
        };
        terminal::print_json(&json!({"runs": runs.iter().map(run).collect::<Value>()}))?;
    } else {
        let row = |run: &RunSummary| {
            let [tests, failed, errored] =
                [run.tests, run.failed, run.errored].map(|number| number.to_string());
            [
                run.run_id.clone(),
                summary_word(run).to_owned(),
                when(run.started_at),
                duration(run.duration),
                tests,
                failed,
                errored,
                run.targets.join(","),
            ]
        };
        terminal::print_table(
            [
                "RUN", "STATUS", "STARTED", "TIME", "TESTS", "FAILED", "ERRORED", "TARGETS",
            ],
            runs.iter().map(row),
        )?;
    }
    Ok(exit::PASSED)
}

pub async fn agents(args: &AgentsArgs, config: &Config) -> Result<u8> {
    let agents = match Archive::open(&args.archive, config)? {
        Archive::Coordinator(dialer) => {
            dialer
                .runs()
                .agents(ListRequest::default())
                .await
                .map_err(|status| farm::failure(&dialer, &status))?
                .into_inner()
                .agents
        }
        Archive::Store(_) => {
            terminal::remark(
                "No coordinator is using this store, so it has no agents. Ask a running one with --coordinator.",
            );
            Vec::new()
        }
    };
    if args.json {
        let agent = |agent: &AgentStatus| json!({"name": agent.name, "target": agent.target, "database": agent.database, "state": agent.state, "run_id": agent.run_id, "unit": agent.unit});
        terminal::print_json(&json!({"agents": agents.iter().map(agent).collect::<Value>()}))?;
    } else {
        let row = |agent: AgentStatus| {
            [
                agent.name,
                agent.target,
                agent.database,
                agent.state,
                agent.run_id,
                agent.unit,
            ]
        };
        terminal::print_table(
            ["AGENT", "TARGET", "DATABASE", "STATE", "RUN", "UNIT"],
            agents.into_iter().map(row),
        )?;
    }
    Ok(exit::PASSED)
}

pub async fn cancel(args: &CancelArgs, config: &Config) -> Result<u8> {
    let archive = Archive::open(&args.archive, config)?;
    let run_id = match &archive {
        Archive::Coordinator(dialer) => {
            let cancelled = dialer
                .runs()
                .cancel(RunRef {
                    run_id: args.run.clone(),
                })
                .await;
            cancelled
                .map_err(|status| farm::failure(dialer, &status))?
                .into_inner()
                .run_id
        }
        Archive::Store(store) => {
            let run_id = store.find_run(&args.run)?;
            cancel_stored_run(store, &run_id)?
                .then(|| run_id.clone())
                .ok_or_else(|| usage(format!("run {run_id} has already ended")))?
        }
    };
    // So that whatever comes next finds the database free.
    archive.replay(&run_id, |_| {}).await?;
    terminal::print_line(&format!("Cancelled run {run_id}.")).map(|()| exit::PASSED)
}

pub fn export(args: &BackupArgs, config: &Config) -> Result<u8> {
    let store = Store::open_existing(&config.store(args.store.as_ref()))?;
    let unwritable =
        |error: std::io::Error| format!("cannot write {}: {error}", args.file.display());
    // An earlier backup of that name stays until this one is whole.
    let folder = args
        .file
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    let draft =
        tempfile::NamedTempFile::new_in(folder).map_err(|error| usage(unwritable(error)))?;
    let runs = store
        .export(&mut BufWriter::new(draft.as_file()))
        .map_err(incomplete)?;
    draft
        .as_file()
        .sync_all()
        .and_then(|()| Ok(draft.persist(&args.file)?))
        .map_err(|error| incomplete(unwritable(error)))?;
    terminal::print_line(&format!(
        "Exported {} to {}.",
        count(runs, "run"),
        args.file.display()
    ))
    .map(|()| exit::PASSED)
}

pub fn import(args: &BackupArgs, config: &Config) -> Result<u8> {
    let file = std::fs::File::open(&args.file)
        .map_err(|error| usage(format!("cannot read {}: {error}", args.file.display())))?;
    let runs =
        Store::open(&config.store(args.store.as_ref()))?.import(&mut BufReader::new(file))?;
    terminal::print_line(&format!("Imported {}.", count(runs, "run"))).map(|()| exit::PASSED)
}
