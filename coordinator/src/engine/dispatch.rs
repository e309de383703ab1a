//! Matches idle agents with waiting queries and units. These functions decide; the engine acts.

use std::cmp::Reverse;

use utgrid_proto::Locks;
use utgrid_shared::clock::micros;

use super::agent::Agent;
use super::assignment::needs_new_agent;
use super::ids::{AgentId, Now, TargetRef, UnitId, UnitRef};
use super::pool::Pool;
use super::queries::{Queries, Query};
use super::state::{RunState, TargetState};
use crate::scheduler::{Scheduler, Waiting};

/// Queues the target's waiting units, or only the one given.
pub fn enqueue(
    scheduler: &mut Scheduler,
    run: &RunState,
    at: TargetRef,
    only: Option<UnitId>,
    now: Now,
) {
    let target = run.target(at.target);
    let open = || {
        target
            .units()
            .filter(|(_, unit)| !unit.is_done)
            .map(|(id, _)| id)
    };
    // Roles and databases belong to the whole server, so a script's turn alone is one without any clone at work.
    let waits_for_all = |id: &UnitId| !run.request.scripts.is_empty() && target.unit(*id).is_alone;
    let one_at_a_time = run.request.in_order
        || (!run.request.scripts.is_empty() && open().all(|id| waits_for_all(&id)));
    let ids: Vec<UnitId> = match only {
        _ if one_at_a_time => open().take(1).collect(),
        Some(id) => [id].into_iter().filter(|id| !waits_for_all(id)).collect(),
        None => open().filter(|id| !waits_for_all(id)).collect(),
    };
    for id in ids.into_iter().filter(|&id| target.unit(id).is_waiting()) {
        let unit = target.unit(id);
        let is_alone = unit.is_alone || (unit.has_committed && !unit.plan.commits);
        let waiting = Waiting {
            locks: if is_alone {
                Locks::alone()
            } else {
                unit.plan.locks.clone().unwrap_or_default()
            },
            cost: unit.plan.cost,
            // A seed has put the tree in the order that is wanted.
            rank: Reverse(if run.request.seed == 0 {
                unit.plan.cost
            } else {
                0
            }),
            refused_by: unit.refused_by.clone(),
            since: micros(now.uptime),
        };
        scheduler.add(
            UnitRef {
                run: at.run,
                target: at.target,
                unit: id,
            }
            .into(),
            &target.name,
            waiting,
        );
    }
}

pub fn can_run(agent: &Agent, target: &TargetState, unit: UnitId) -> bool {
    (agent.session.disposable || !target.unit(unit).needs_fresh_copy)
        && (agent.revision > 0 || !needs_new_agent(target, unit))
}

pub enum Placement {
    With(AgentId),
    Wait,
    GiveUp,
}

pub fn place_query(pool: &Pool, target: &str, query: &Query, now: Now) -> Placement {
    let mut has_others = false;
    let mut has_suitable = false;
    for (id, agent) in pool
        .all()
        .filter(|(_, agent)| agent.target == target && agent.is_usable())
    {
        match query.suits(agent.database(), agent.revision) {
            true if agent.is_idle() => return Placement::With(id.clone()),
            true => has_suitable = true,
            false => has_others = true,
        }
    }
    if query.gives_up(has_others && !has_suitable, now) {
        Placement::GiveUp
    } else {
        Placement::Wait
    }
}

/// Why a target that has work makes no progress, if that is so.
pub fn lack_of_agents(
    pool: &Pool,
    queries: &Queries,
    scheduler: &Scheduler,
    target: &TargetState,
    at: TargetRef,
) -> Option<String> {
    let query = queries
        .waiting()
        .map(|(_, query)| query)
        .find(|query| query.target == at);
    if target.running_units > 0 || (query.is_none() && scheduler.is_idle(at.run.0, &target.name)) {
        return None;
    }
    let can_help = |agent: &Agent| match query {
        Some(query) => query.suits(agent.database(), agent.revision),
        None => scheduler
            .waiting_for(at.run.0, &target.name, agent.database())
            .any(|job| can_run(agent, target, UnitId(job.unit))),
    };
    let (name, agents) = (&target.name, pool.of_target(&target.name));
    let usable: Vec<&Agent> = agents.clone().filter(|agent| agent.is_usable()).collect();
    if usable.iter().any(|agent| can_help(agent)) {
        return None;
    }
    Some(match agents.clone().find_map(Agent::trouble) {
        Some(why) => format!("no agent of target `{name}` takes work: {why}"),
        None if usable.is_empty() => format!("no agent is connected for target `{name}`"),
        None if usable.iter().any(|agent| agent.revision == 0) => format!(
            "no agent of target `{name}` is on a database that can do the remaining work, or new enough for it"
        ),
        None => {
            format!("no agent of target `{name}` is on a database that can do the remaining work")
        }
    })
}
