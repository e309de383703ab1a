//! How long a plan should take on one database, and what keeps it from being quicker.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use utgrid_proto::{Locks, Role, Unit};
use utgrid_shared::text::count;
use utgrid_shared::tree::Tree;

use crate::scheduler::{Job, Pick, Scheduler, Waiting};

#[derive(Debug)]
pub struct Forecast {
    pub expected: u64,
    /// On one session.
    pub total: u64,
    /// What bounds the time, each with its remedy, the largest first.
    pub bounds: Vec<(String, String)>,
}

fn locks(unit: &Unit) -> Locks {
    unit.locks.clone().unwrap_or_default()
}

pub fn forecast(tree: &Tree, units: &[Unit], sessions: usize) -> Forecast {
    let total: u64 = units.iter().map(|unit| unit.cost).sum();
    Forecast {
        expected: simulate(units, sessions),
        total,
        bounds: bounds(tree, units, total, sessions),
    }
}

/// Plays the run through the real scheduler.
fn simulate(units: &[Unit], sessions: usize) -> u64 {
    let mut scheduler = Scheduler::default();
    for (id, unit) in (0..).zip(units) {
        let waiting = Waiting {
            locks: locks(unit),
            cost: unit.cost,
            rank: Reverse(unit.cost),
            ..Waiting::default()
        };
        scheduler.add(
            Job {
                run: 0,
                target: 0,
                unit: id,
            },
            "",
            waiting,
        );
    }
    let (mut now, mut running) = (0, BinaryHeap::new());
    loop {
        while running.len() < sessions
            && let Pick::Start(job, waiting) = scheduler.pick("", "", now)
        {
            running.push(Reverse((now + waiting.cost, job.unit)));
        }
        let Some(Reverse((end, unit))) = running.pop() else {
            return now;
        };
        scheduler.release(0, "", &locks(&units[unit as usize]));
        now = end;
    }
}

fn bounds(tree: &Tree, units: &[Unit], total: u64, sessions: usize) -> Vec<(String, String)> {
    let share = |cost: u64| {
        format!(
            "{:.0}% of the run",
            100.0 * cost as f64 / total.max(1) as f64
        )
    };
    let name = |unit: &Unit| tree.key(unit.root as usize);
    let (alone, sharing): (Vec<&Unit>, Vec<&Unit>) =
        units.iter().partition(|unit| locks(unit).exclusive);
    let sum = |units: &[&Unit]| units.iter().map(|unit| unit.cost).sum::<u64>();
    let even = sum(&sharing) / sessions.max(1) as u64;

    let mut shared_bound = (
        even,
        format!(
            "the work is spread evenly over {}",
            count(sessions, "session")
        ),
        "raise -j, or add agents on a clone of the database".to_owned(),
    );
    if let Some(longest) = sharing
        .iter()
        .max_by_key(|unit| unit.cost)
        .filter(|unit| unit.cost > even)
    {
        let root = longest.root as usize;
        let has_packages =
            !longest.own_items_only && tree.children(root).any(|child| !tree.node(child).is_item());
        let hook = if tree.node(root).hooks(Role::BeforeAll).next().is_some() {
            "beforeall"
        } else {
            "afterall"
        };
        let (why, remedy) = match has_packages {
            true => (
                format!("because of its {hook}"),
                "if its hooks can run once per child package, use --split packages, or `split = true` for this path in utgrid.toml",
            ),
            false => (
                "because it is one package".to_owned(),
                "move some of its tests to another package",
            ),
        };
        shared_bound = (
            longest.cost,
            format!(
                "`{}` is {} and cannot be split {why}",
                name(longest),
                share(longest.cost)
            ),
            remedy.to_owned(),
        );
    }
    let mut holders: BTreeMap<String, Vec<&Unit>> = BTreeMap::new();
    for unit in &sharing {
        locks(unit)
            .names
            .into_iter()
            .for_each(|lock| holders.entry(lock).or_default().push(unit));
    }
    if let Some((lock, chain)) = holders
        .iter()
        .max_by_key(|(_, chain)| sum(chain))
        .filter(|(_, chain)| sum(chain) > shared_bound.0)
    {
        let what = format!(
            "{} hold `lock:{lock}` in turn, which is {}",
            count(chain.len(), "unit"),
            share(sum(chain))
        );
        shared_bound = (
            sum(chain),
            what,
            "give those that touch different data different lock names".to_owned(),
        );
    }

    let mut found = vec![shared_bound];
    if let Some(longest) = alone
        .iter()
        .max_by_key(|unit| unit.cost)
        .filter(|_| sessions > 1)
    {
        let what = format!(
            "{} must run alone, which is {}; the longest is `{}`",
            count(alone.len(), "unit"),
            share(sum(&alone)),
            name(longest)
        );
        found.push((
            sum(&alone),
            what,
            "tag those that may share the database `parallel` or `lock:<name>`, in the package or in utgrid.toml"
                .to_owned(),
        ));
    }
    found.sort_by_key(|(time, ..)| Reverse(*time));
    found
        .into_iter()
        .filter(|(time, ..)| *time > 0)
        .map(|(_, what, remedy)| (what, remedy))
        .collect()
}
