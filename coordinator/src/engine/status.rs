//! What can be told from the agents alone.

use std::collections::BTreeSet;

use utgrid_proto::{AgentStatus, RunRequest};

use super::command::Refusal;
use super::ids::UnitRef;
use super::pool::Pool;
use crate::DEFAULT_TARGET;

/// Leaves the request with at least one target, and each of them once.
pub fn fill_in_targets(request: &mut RunRequest, pool: &Pool) -> Result<(), Refusal> {
    let mut named = BTreeSet::new();
    request.targets.retain(|name| named.insert(name.clone()));
    if !request.targets.is_empty() {
        return Ok(());
    }
    let connected: BTreeSet<&str> = pool.all().map(|(_, agent)| agent.target.as_str()).collect();
    let target = match Vec::from_iter(connected)[..] {
        [only] => only,
        ref all if all.is_empty() || all.contains(&DEFAULT_TARGET) => DEFAULT_TARGET,
        ref all => {
            let names = all.join(", ");
            return Err(Refusal::Invalid(format!(
                "agents serve several targets; choose with --target among {names}"
            )));
        }
    };
    request.targets.push(target.to_owned());
    Ok(())
}

pub fn describe_agents(
    pool: &Pool,
    unit_name: impl Fn(UnitRef) -> Option<String>,
) -> Vec<AgentStatus> {
    let mut agents = Vec::new();
    for (_, agent) in pool.all() {
        agents.push(AgentStatus {
            name: agent.name.clone(),
            target: agent.target.clone(),
            database: agent.database().to_owned(),
            state: agent.state(),
            run_id: agent
                .attempt()
                .map(|held| held.reference.run_id.clone())
                .unwrap_or_default(),
            unit: agent
                .attempt()
                .and_then(|held| unit_name(held.unit))
                .unwrap_or_default(),
        });
    }
    // By length first, so that agent/10 comes after agent/9.
    agents.sort_by(|a, b| {
        (&a.target, a.name.len(), &a.name).cmp(&(&b.target, b.name.len(), &b.name))
    });
    agents
}
