//! A coordinator and its agents inside this process. They speak the same gRPC as a farm does.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use utgrid_agent::{Agent, Connector, Order, Session};
use utgrid_coordinator::store::{Retention, Store};
use utgrid_coordinator::{Access, Coordinator, DEFAULT_TARGET, Settings};
use utgrid_proto::RunRequest;
use utgrid_shared::transport::{Dialer, Secret, TlsFiles};

use super::block_on;
use crate::cli::{CloneArgs, DEFAULT_SESSIONS, DatabaseArgs};
use crate::config::Config;
use crate::database::Database;
use crate::exit::{Result, usage};
use crate::reporting::Reporting;
use crate::signals::Signals;
use crate::{client, stores};

/// Agents cannot be cut off from their own process, but it may be suspended for any length of time.
const LEASE: Duration = Duration::from_secs(7 * 86_400);

/// Where the tests of a local run go.
pub struct Site<'a> {
    pub database: &'a DatabaseArgs,
    pub clones: &'a CloneArgs,
    /// `-j`, or the configuration's `jobs`.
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
    if request.targets.len() > 1 {
        return Err(usage("several targets need a farm; add --coordinator URL"));
    }
    let mut database = Database::require(site.database, config)?;
    let store = stores::open_for_run(&config.store(site.store))?;
    reporting.empty_files();
    let first = database.connect()?;
    let sessions = site.jobs.map_or(DEFAULT_SESSIONS, |jobs| jobs.get().into());
    block_on(async {
        let signals = Signals::catch();
        let grid = LocalGrid::start(
            store,
            config.retention(None, None),
            first,
            &request,
            sessions,
        )
        .await?;
        let code = client::conduct(&grid.dialer, request, reporting, is_quiet, signals).await;
        grid.stop().await.and(code)
    })
}

pub struct LocalGrid {
    pub dialer: Dialer,
    coordinator: Coordinator,
    orders: watch::Sender<Order>,
    agents: JoinSet<()>,
}

impl LocalGrid {
    pub async fn start(
        store: Store,
        retention: Retention,
        (connector, first): (Connector, Box<dyn Session>),
        request: &RunRequest,
        sessions: usize,
    ) -> Result<Self> {
        // Other users of this machine can reach the port too.
        let token = Secret::new(uuid::Uuid::new_v4().to_string());
        let access = Access {
            client_token: Some(token.clone()),
            ..Access::default()
        };
        let settings = Settings {
            lease: LEASE,
            retention,
            is_service: false,
        };
        let coordinator = Coordinator::start(
            SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
            access,
            store,
            settings,
        )
        .await?;
        let dialer = Dialer::new(coordinator.url(), Some(&token), &TlsFiles::default())?;

        let target = request
            .targets
            .first()
            .map_or(DEFAULT_TARGET, String::as_str);
        let (orders, mut agents, mut first) =
            (watch::Sender::new(Order::Work), JoinSet::new(), Some(first));
        for number in 1..=sessions {
            let name = format!("session-{number}");
            let agent = Agent {
                name: name.clone(),
                target: target.to_owned(),
                dialer: dialer.clone(),
                connector: connector.clone(),
                session: first.take(),
                orders: orders.subscribe(),
            };
            agents.spawn(async move {
                if let Err(error) = agent.serve().await {
                    tracing::warn!("{name} has stopped: {error}");
                }
            });
        }
        Ok(LocalGrid {
            dialer,
            coordinator,
            orders,
            agents,
        })
    }

    /// Returns once the sessions are closed and the store is on disk.
    pub async fn stop(self) -> Result<()> {
        self.orders.send_replace(Order::Quit);
        self.agents.join_all().await;
        Ok(self.coordinator.stop().await?)
    }
}
