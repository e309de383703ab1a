//! `utgrid prove`: runs pgTAP scripts in pg_prove's place, by the same path as `utgrid run`.

mod files;
mod transaction;

use std::num::NonZeroU16;
use std::path::Path;

use clap::{ArgMatches, FromArgMatches};
use utgrid_agent::{Connector, Reading, Scripts, script_digest};
use utgrid_proto::{RunRequest, RunTests, Script};

use super::run;
use crate::cli::RunArgs;
use crate::cli::prove::{PgProveArgs, ProveArgs, refuse_flags_without_meaning};
use crate::config::{Config, variable};
use crate::exit::{self, Failure, Result, usage};
use crate::terminal;

pub fn prove(matches: &ArgMatches, mut config: Config, is_quiet: bool) -> Result<u8> {
    refuse_flags_without_meaning(matches)?;
    let ProveArgs { run, own } = ProveArgs::from_arg_matches(matches).map_err(usage)?;
    let mut args = run.args;
    if own.nocolor {
        terminal::forbid_colour();
    }
    let working_folder = std::env::current_dir().map_err(usage)?;
    let (mut scripts, folder) = match run_tests(&own)? {
        Some(call) => (vec![call], working_folder.clone()),
        None => files::read(&files::find(&own)?, &working_folder)?,
    };
    if scripts.is_empty() {
        return nothing_found(&own, args.output.allow_empty);
    }
    args.selection.random_test_order = own.shuffle;
    let seed = args.selection.request(&config).seed;
    if seed != 0 {
        scripts.sort_by_cached_key(|script| {
            script_digest(format!("{seed} {}", script.path).as_bytes())
        });
    }
    if own.reverse {
        scripts.reverse();
    }
    if own.dry {
        return list(&scripts, &folder, &working_folder);
    }

    choose_database(&mut args, &own, &mut config)?;
    let is_for_farm = run::farm_url(&args, &config)?.is_some();
    let has_copies = args.clones.copies.clones.is_some() || !args.clones.existing.is_empty();
    let in_order = !has_copies && args.planning.jobs.is_none_or(|jobs| jobs.get() == 1);
    if in_order {
        args.planning.jobs = Some(NonZeroU16::MIN);
    }
    let local = if is_for_farm {
        check_for_farm(&own, folder == working_folder)?;
        None
    } else {
        Some(local_scripts(own, &folder, &working_folder)?)
    };
    let request = RunRequest {
        scripts,
        in_order,
        seed,
        ..run::request(&args, &config, is_for_farm)
    };
    run::carry_out(&args, matches, &config, request, local, is_quiet)
}

fn run_tests(own: &PgProveArgs) -> Result<Option<Script>> {
    if !own.runtests && own.schema.is_none() && own.pattern.is_none() {
        return Ok(None);
    }
    // pg_prove passes over the files in silence.
    if !own.scripts.is_empty() {
        return Err(usage(
            "--runtests, --schema and --match take the place of files; give one or the other",
        ));
    }
    Ok(Some(Script {
        path: "runtests".to_owned(),
        digest: String::new(),
        // Its `startup` and `shutdown` functions are not rolled back.
        commits: true,
        run_tests: Some(RunTests {
            schema: own.schema.clone().unwrap_or_default(),
            pattern: own.pattern.clone().unwrap_or_default(),
        }),
    }))
}

fn nothing_found(own: &PgProveArgs, is_allowed: bool) -> Result<u8> {
    if is_allowed {
        return Ok(exit::PASSED);
    }
    Err(Failure {
        code: exit::NOTHING_SELECTED,
        message: format!(
            "no script ends in {}. --ext .sql and -r find others, and --allow-empty makes this a success",
            own.ext.join(" or ")
        ),
    })
}

fn list(scripts: &[Script], folder: &Path, working_folder: &Path) -> Result<u8> {
    for script in scripts {
        let file = folder.join(&script.path);
        let shown = file.strip_prefix(working_folder).unwrap_or(&file);
        terminal::print_line(&shown.to_string_lossy())?;
    }
    Ok(exit::PASSED)
}

/// As for `run`, arguments beat the environment, which beats the configuration. With none of
/// them, libpq's defaults apply.
fn choose_database(args: &mut RunArgs, own: &PgProveArgs, config: &mut Config) -> Result<()> {
    let flags = [
        ("user", &own.username),
        ("host", &own.host),
        ("port", &own.port),
        ("dbname", &own.dbname),
    ];
    let given: Vec<(&str, &str)> = (flags.into_iter())
        .filter_map(|(keyword, value)| Some((keyword, value.as_deref()?)))
        .filter(|(_, value)| !value.is_empty())
        .collect();
    if !given.is_empty() && args.database.connect.is_some() {
        return Err(usage("give either --connect, or -d, -h, -p and -U"));
    }
    let is_set = |names: &[&str]| names.iter().any(|name| variable(name).is_some());
    let is_named_for_utgrid = args.database.connect.is_some()
        || args.coordinator.coordinator.is_some()
        || is_set(&["UTGRID_CONNECT", "UTGRID_COORDINATOR"]);
    let is_named_for_libpq = is_set(&["PGDATABASE", "PGHOST", "PGHOSTADDR", "PGPORT", "PGSERVICE"]);
    let is_configured =
        config.connect.is_some() || config.coordinator.is_some() || !config.target.is_empty();
    if !given.is_empty() || (!is_named_for_utgrid && (is_named_for_libpq || !is_configured)) {
        args.database.connect = Some(Connector::postgres_string(&given)?);
        // These are about the configuration's own database.
        config.password_file = None;
        config.database_id = None;
        config.clones = Default::default();
        config.target.clear();
    }
    let connect = args
        .database
        .connect
        .clone()
        .or_else(|| variable("UTGRID_CONNECT"));
    if run::farm_url(args, config)?.is_none()
        && connect
            .or(config.connect.clone())
            .is_some_and(|connect| !Connector::is_postgres(&connect))
    {
        return Err(usage(
            "scripts need a PostgreSQL database; name one with -d",
        ));
    }
    // These are about annotated suites.
    config.paths.clear();
    config.session_sql.clear();
    config.tags = None;
    config.jobs = None;
    config.clones.count = None;
    Ok(())
}

/// A farm's agents take no options from a client, since one could make `psql` run anything.
fn check_for_farm(own: &PgProveArgs, is_under_working_folder: bool) -> Result<()> {
    let local_flags = [
        (
            "--psql-bin",
            own.psql_bin.is_some(),
            "give it to `utgrid agent`",
        ),
        ("--set", !own.set.is_empty(), "give it to `utgrid agent`"),
        ("--pset", !own.pset.is_empty(), "give it to `utgrid agent`"),
        ("--merge", own.merge, "leave it out"),
        ("--ignore-exit", own.ignore_exit, "leave it out"),
    ];
    if let Some((flag, _, remedy)) = local_flags.iter().find(|(_, is_given, _)| *is_given) {
        return Err(usage(format!("{flag} cannot be sent to a farm; {remedy}")));
    }
    if !is_under_working_folder {
        return Err(usage(
            "for a farm, the scripts must be under the working folder, which stands for the agents' --scripts",
        ));
    }
    Ok(())
}

fn local_scripts(own: PgProveArgs, folder: &Path, working_folder: &Path) -> Result<Scripts> {
    let reading = Reading {
        is_verbose: own.verbose,
        merges_errors: own.merge,
        ignores_exit: own.ignore_exit,
    };
    // To Perl's parser of flags, a name without a value has the value 1.
    let with_value = |pair: String| {
        if pair.contains('=') {
            pair
        } else {
            pair + "=1"
        }
    };
    let mut scripts = Scripts::local(folder.to_owned(), working_folder.to_owned(), reading)
        .with_variables(own.set.into_iter().map(with_value).collect())
        .with_print_options(own.pset.into_iter().map(with_value).collect());
    if let Some(psql) = own.psql_bin {
        scripts = scripts.with_psql(psql);
    }
    scripts.check().map_err(usage)?;
    Ok(scripts)
}
