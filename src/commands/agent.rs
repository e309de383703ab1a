//! `utgrid agent`.

use tokio::sync::watch;
use tokio::task::JoinSet;
use utgrid_agent::{Agent, Order};

use super::block_on;
use crate::cli::AgentArgs;
use crate::config::{Config, variable};
use crate::database::Database;
use crate::exit::{self, Result, usage};
use crate::signals::{Signal, Signals};

pub fn serve(args: &AgentArgs, config: &Config) -> Result<u8> {
    let url = args.coordinator.url(config).ok_or_else(|| {
        usage("an agent needs a coordinator; give --coordinator URL or set UTGRID_COORDINATOR")
    })?;
    let dialer = args
        .coordinator
        .dialer(&url, config, &["UTGRID_AGENT_TOKEN", "UTGRID_TOKEN"])?;
    let connector = Database::require(&args.database, config)?.connector()?;
    let name = args
        .name
        .clone()
        .unwrap_or_else(|| format!("{}-{}", host_name(), std::process::id()));
    block_on(async {
        let (orders, mut agents, mut signals) = (
            watch::Sender::new(Order::Work),
            JoinSet::new(),
            Signals::catch(),
        );
        // One login alone first, so that a wrong password cannot lock the account.
        let trying = connector.clone();
        let mut first = tokio::select! {
            _ = signals.next() => return Ok(exit::PASSED),
            tried = tokio::task::spawn_blocking(move || trying.connect()) => match tried {
                Ok(Err(error)) if error.is_permanent() => return Err(error.into()),
                // A database that is down may yet come up.
                tried => tried.ok().and_then(|session| session.ok()),
            },
        };
        for number in 1..=args.sessions.get() {
            let (name, target) = (format!("{name}/{number}"), args.target.clone());
            agents.spawn(
                Agent {
                    name,
                    target,
                    dialer: dialer.clone(),
                    connector: connector.clone(),
                    session: first.take(),
                    orders: orders.subscribe(),
                }
                .serve(),
            );
        }
        let mut result = Ok(exit::PASSED);
        loop {
            tokio::select! {
                signal = signals.next() => {
                    let order = if signal == Signal::Terminate && *orders.borrow() == Order::Work { Order::Drain } else { Order::Quit };
                    tracing::info!("{}", if order == Order::Drain { "draining: the running units finish first" } else { "stopping" });
                    orders.send_replace(order);
                }
                ended = agents.join_next() => match ended {
                    None => return result,
                    Some(Ok(Ok(()))) => {}
                    Some(failed) => {
                        result = result.and(Err(failed.ok().and_then(|ended| ended.err()).unwrap_or(utgrid_agent::AgentError::Crashed).into()));
                        orders.send_if_modified(|order| *order == Order::Work && std::mem::replace(order, Order::Drain) == Order::Work);
                    }
                },
            }
        }
    })
}

fn host_name() -> String {
    let from_file = || {
        std::fs::read_to_string("/etc/hostname")
            .ok()
            .map(|name| name.trim().to_owned())
            .filter(|name| !name.is_empty())
    };
    variable("HOSTNAME")
        .or_else(|| variable("COMPUTERNAME"))
        .or_else(from_file)
        .unwrap_or_else(|| "agent".to_owned())
}
