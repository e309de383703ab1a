//! A run on a coordinator and agents inside this process. They speak the same gRPC as a farm does.

mod grid;
pub mod supply;
mod targets;
pub mod wanted;

use std::num::NonZeroU16;
use std::path::PathBuf;

use tokio::task::spawn_blocking;
use utgrid_agent::Scripts;
use utgrid_proto::RunRequest;

pub use self::grid::LocalGrid;
use self::supply::Supply;
use self::wanted::Wanted;
use super::block_on;
use crate::cli::{CloneArgs, DatabaseArgs};
use crate::config::Config;
use crate::database::Database;
use crate::exit::{Result, incomplete};
use crate::reporting::Reporting;
use crate::signals::Signals;
use crate::{client, stores};

/// Where the tests of a local run go.
pub struct Site<'a> {
    pub database: &'a DatabaseArgs,
    pub clones: &'a CloneArgs,
    /// `-j`. Without it, the number of copies or the configuration decides.
    pub jobs: Option<NonZeroU16>,
    pub store: Option<&'a PathBuf>,
}

/// Runs the request on a grid of its own, and returns the exit code.
pub fn run(
    site: &Site<'_>,
    config: &Config,
    request: RunRequest,
    reporting: &mut Reporting,
    is_quiet: bool,
) -> Result<u8> {
    run_with(site, None, config, request, reporting, is_quiet)
}

/// The same for a request that names pgTAP scripts.
pub fn run_scripts(
    site: &Site<'_>,
    scripts: Scripts,
    config: &Config,
    request: RunRequest,
    reporting: &mut Reporting,
    is_quiet: bool,
) -> Result<u8> {
    run_with(site, Some(scripts), config, request, reporting, is_quiet)
}

fn run_with(
    site: &Site<'_>,
    scripts: Option<Scripts>,
    config: &Config,
    mut request: RunRequest,
    reporting: &mut Reporting,
    is_quiet: bool,
) -> Result<u8> {
    let mut wanted = Vec::new();
    for (name, database) in targets::choose(site.database, config, &request.targets)? {
        // psql has a session of its own for each script.
        let database = if scripts.is_some() {
            database.map(Database::for_reading)
        } else {
            database
        };
        wanted.push(Wanted::for_run(
            name,
            database,
            site.database,
            site.clones,
            site.jobs,
            config,
        )?);
    }
    targets::check(&wanted, site.clones)?;
    request.targets = wanted.iter().map(|wanted| wanted.target.clone()).collect();
    if let Some(each) = wanted.first() {
        request.sessions = each.sessions.into();
        request.databases = each.databases().into();
    }
    reporting.empty_files();
    block_on(async {
        let mut signals = Signals::catch();
        let supplies = unless_interrupted(&mut signals, || targets::open(wanted)).await?;
        let clones: Vec<_> = supplies.iter().filter_map(Supply::clones).collect();
        let started = async {
            let agents = unless_interrupted(&mut signals, || targets::agents(supplies)).await?;
            // The other logins are made while the store is opened.
            let agents = agents
                .into_iter()
                .map(|agent| agent.scripts(scripts.clone()).start())
                .collect();
            // Other commands can only read a store that is held once its coordinator listens.
            let path = config.store(site.store);
            let opening = move || Ok((stores::open_for(&path, &mut request)?, request));
            let (store, request) = unless_interrupted(&mut signals, opening).await?;
            let grid = LocalGrid::with_agents(store, config.retention(None, None), agents).await?;
            Ok((grid, request))
        };
        match started.await {
            Ok((grid, request)) => {
                let code =
                    client::conduct(&grid.dialer, request, reporting, is_quiet, signals).await;
                grid.stop_and_drop(clones).await.and(code)
            }
            Err(failure) => {
                supply::drop_copies(clones).await;
                Err(failure)
            }
        }
    })
}

/// Does blocking work, which a signal leaves to itself.
async fn unless_interrupted<T: Send + 'static>(
    signals: &mut Signals,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::select! {
        done = spawn_blocking(work) => done.map_err(incomplete)?,
        _ = signals.next() => Err(incomplete("it was interrupted before any test ran")),
    }
}
