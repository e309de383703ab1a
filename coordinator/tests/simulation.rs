//! Seeded random trees, durations and locks, through the real planner and scheduler.
//! With `--nocapture` it prints each time against its lower bound.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashSet};

use utgrid_coordinator::plan::plan;
use utgrid_coordinator::scheduler::{Job, Pick, Scheduler, Waiting};
use utgrid_coordinator::store::{Learned, package_key};
use utgrid_proto::{Hook, Locks, Node, NodeKind, PackageHistory, Role, Rollback, RunRequest, Unit};
use utgrid_shared::tree::Tree;

struct Dice(u64);

impl Dice {
    fn below(&mut self, limit: u64) -> u64 {
        self.0 = self
            .0
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (self.0 >> 33) % limit
    }
}

fn random_units(dice: &mut Dice, packages: u64) -> Vec<Unit> {
    let (mut nodes, mut depth) = (Vec::new(), 0);
    for number in 0..packages {
        depth = dice.below(depth.min(2) + 2);
        depth = if nodes.is_empty() { 0 } else { depth };
        let mut package = Node {
            depth: depth as u32,
            kind: NodeKind::Suite.into(),
            name: format!("p{number}"),
            ..Node::default()
        };
        if dice.below(4) == 0 {
            package.details_mut().hooks.push(Hook {
                role: Role::BeforeAll.into(),
                ..Hook::default()
            });
        }
        // About three units run alone, whatever the size, so that they do not make up all of the time.
        if dice.below(packages) < 3 {
            package.set_rollback(Rollback::Manual);
        }
        while dice.below(6) == 0 {
            package
                .details_mut()
                .tags
                .push(format!("lock:l{}", dice.below(packages / 40 + 2)));
        }
        nodes.push(package);
        let test = |number| Node {
            depth: depth as u32 + 1,
            kind: NodeKind::Test.into(),
            name: format!("t{number}"),
            ..Node::default()
        };
        nodes.extend((0..1 + dice.below(8)).map(test));
    }
    let tree = Tree::new(nodes).unwrap();
    let mut learned = Learned::new();
    for test in tree.tests() {
        let history: &mut PackageHistory = learned
            .entry(package_key(&tree, tree.package(test)))
            .or_default();
        history
            .durations
            .insert(tree.node(test).name.clone(), (1 + dice.below(30)).pow(3));
    }
    let units = plan(&tree, "", &RunRequest::default(), &learned)
        .unwrap()
        .units;
    let mut planned: Vec<usize> = units
        .iter()
        .flat_map(|unit| tree.members(unit))
        .filter(|&id| tree.node(id).is_test())
        .collect();
    planned.sort_unstable();
    assert_eq!(
        planned,
        tree.tests().collect::<Vec<_>>(),
        "each test is in exactly one unit"
    );
    units
}

fn waiting(locks: Locks, cost: u64) -> Waiting {
    Waiting {
        locks,
        cost,
        rank: Reverse(cost),
        ..Waiting::default()
    }
}

/// Runs everything, checking the locks at each start. Returns when each job started, and the end.
fn simulate(jobs: &[(Job, Waiting)], agents: usize, databases: usize) -> (BTreeMap<Job, u64>, u64) {
    let mut scheduler = Scheduler::default();
    for (job, waiting) in jobs {
        scheduler.add(*job, "t", waiting.clone());
    }
    let mut idle: Vec<usize> = (0..databases)
        .map(|database| (agents + database) / databases)
        .collect();
    let mut running: BinaryHeap<Reverse<(u64, usize, Job, Locks)>> = BinaryHeap::new();
    let (mut now, mut starts) = (0, BTreeMap::new());
    loop {
        for (database, idle) in idle.iter_mut().enumerate() {
            while *idle > 0
                && let Pick::Start(job, Waiting { locks, cost, .. }) =
                    scheduler.pick("t", &database.to_string(), now)
            {
                for Reverse((_, _, _, other)) in running
                    .iter()
                    .filter(|Reverse((_, place, ..))| *place == database)
                {
                    assert!(
                        !other.exclusive
                            && !locks.exclusive
                            && other.names.iter().all(|name| !locks.names.contains(name))
                    );
                }
                assert_eq!(starts.insert(job, now), None, "started twice");
                running.push(Reverse((now + cost, database, job, locks)));
                *idle -= 1;
            }
        }
        let Some(Reverse((end, database, job, locks))) = running.pop() else {
            break;
        };
        scheduler.release(job.run, &database.to_string(), &locks);
        (now, idle[database]) = (end, idle[database] + 1);
    }
    assert_eq!(
        (starts.len(), scheduler.waiting_units()),
        (jobs.len(), 0),
        "every unit runs"
    );
    (starts, now)
}

/// On one database: all that run alone, then the longest unit, the longest lock chain or an even share.
fn lower_bound(jobs: &[(Job, Waiting)], agents: usize) -> u64 {
    let (alone, sharing): (Vec<&Waiting>, Vec<&Waiting>) = jobs
        .iter()
        .map(|(_, waiting)| waiting)
        .partition(|waiting| waiting.locks.exclusive);
    let names: HashSet<&String> = sharing
        .iter()
        .flat_map(|waiting| &waiting.locks.names)
        .collect();
    let chain = |name: &String| {
        sharing
            .iter()
            .filter(|waiting| waiting.locks.names.contains(name))
            .map(|waiting| waiting.cost)
            .sum()
    };
    let costs = || sharing.iter().map(|waiting| waiting.cost);
    alone.iter().map(|waiting| waiting.cost).sum::<u64>()
        + names
            .into_iter()
            .map(chain)
            .chain(costs())
            .fold(costs().sum::<u64>() / agents as u64, u64::max)
}

fn as_jobs(run: u64, units: Vec<Unit>) -> impl Iterator<Item = (Job, Waiting)> {
    (0..).zip(units).map(move |(unit, planned)| {
        (
            Job {
                run,
                target: 0,
                unit,
            },
            waiting(planned.locks.unwrap(), planned.cost),
        )
    })
}

#[test]
fn one_run_stays_close_to_the_lower_bound() {
    for (agents, packages, seeds) in [
        (1, 50, 5),
        (4, 60, 40),
        (16, 300, 20),
        (100, 1000, 5),
        (1000, 4000, 2),
    ] {
        let ratio = |seed| {
            let jobs: Vec<_> = as_jobs(0, random_units(&mut Dice(seed), packages)).collect();
            simulate(&jobs, agents, 1).1 as f64 / lower_bound(&jobs, agents) as f64
        };
        let ratios: Vec<f64> = (0..seeds).map(ratio).collect();
        let (mean, worst) = (
            ratios.iter().sum::<f64>() / seeds as f64,
            ratios.iter().copied().fold(0.0, f64::max),
        );
        println!(
            "{agents} agents, {seeds} trees of {packages} packages: {mean:.3} times the lower bound, at worst {worst:.3}"
        );
        assert!(
            ratios.iter().all(|&ratio| ratio >= 1.0) && worst < 1.5,
            "{ratios:?}"
        );
    }
}

#[test]
fn locks_hold_among_several_runs_on_clones() {
    for seed in 0..60 {
        let mut dice = Dice(seed);
        let jobs: Vec<_> = (0..3)
            .flat_map(|run| as_jobs(run, random_units(&mut dice, 40)))
            .collect();
        simulate(
            &jobs,
            3 + dice.below(30) as usize,
            1 + dice.below(3) as usize,
        );
    }
}

/// When the only unit of a second run starts, beside a first run that has 400 with `others` as their locks.
fn start_beside(others: impl Fn(u32) -> Locks, own: Locks) -> u64 {
    let mut jobs: Vec<_> = (0..400)
        .map(|unit| {
            (
                Job {
                    run: 0,
                    target: 0,
                    unit,
                },
                waiting(others(unit), 10 + u64::from(unit % 7)),
            )
        })
        .collect();
    let late = Job {
        run: 1,
        target: 0,
        unit: 0,
    };
    jobs.push((late, waiting(own, 1)));
    simulate(&jobs, 4, 1).0[&late]
}

#[test]
fn no_run_starves_another() {
    let named = |names: &[&str]| Locks {
        exclusive: false,
        names: names.iter().map(|&name| name.to_owned()).collect(),
    };
    assert_eq!(start_beside(|_| Locks::default(), Locks::default()), 0);
    assert!(start_beside(|_| Locks::default(), Locks::alone()) <= 16);
    assert!(start_beside(|_| Locks::alone(), Locks::default()) <= 16);
    assert!(
        start_beside(
            |unit| named(&[["a", "b"][unit as usize % 2]]),
            named(&["a", "b"])
        ) <= 32
    );
}

#[test]
fn two_runs_share_the_agents_evenly() {
    let jobs: Vec<_> = (0..200)
        .map(|unit| {
            (
                Job {
                    run: u64::from(unit / 100),
                    target: 0,
                    unit,
                },
                waiting(Locks::default(), 10),
            )
        })
        .collect();
    let (starts, end) = simulate(&jobs, 4, 1);
    assert_eq!(
        starts
            .iter()
            .filter(|(job, start)| job.run == 1 && **start < end / 2)
            .count(),
        50
    );
}
