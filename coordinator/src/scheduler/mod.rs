//! Decides which unit an idle agent gets. It has no clock, no store and no network.
//!
//! Within a run: a unit that must be alone goes first whenever its database is idle; otherwise the
//! longest unit, where one that holds a lock counts as long as all that wait for that lock.
//! Between runs: the one with the fewest running units chooses first, and if locks keep it from
//! starting anything, the others may not take what it is waiting for.

mod queue;

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};

use utgrid_proto::Locks;

use self::queue::Queue;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Job {
    pub run: u64,
    pub target: u32,
    pub unit: u32,
}

#[derive(Debug, Clone, Default)]
pub struct Waiting {
    pub locks: Locks,
    pub cost: u64,
    /// Among units with the same locks, the lowest goes first, then the first in the tree.
    pub rank: Reverse<u64>,
    /// The databases that will not run it.
    pub refused_by: Vec<String>,
    pub since: u64,
}

#[derive(Debug)]
pub enum Pick {
    /// Its locks are now held.
    Start(Job, Waiting),
    /// There is work, but locks keep it back.
    Blocked,
    Nothing,
}

#[derive(Debug, Default)]
pub struct Scheduler {
    runs: BTreeMap<u64, Share>,
    databases: HashMap<String, Held>,
    picks: u64,
}

#[derive(Debug, Default)]
struct Share {
    queues: HashMap<String, Queue>,
    running: usize,
    last_pick: u64,
}

#[derive(Debug, Default)]
struct Held {
    units: usize,
    exclusive: bool,
    names: HashSet<String>,
    /// When it last stopped being idle.
    busy_since: u64,
}

impl Waiting {
    fn is_welcome_on(&self, database: &str) -> bool {
        self.refused_by.iter().all(|other| other != database)
    }
}

impl Scheduler {
    pub fn add(&mut self, job: Job, target: &str, waiting: Waiting) {
        let share = self.runs.entry(job.run).or_default();
        share
            .queues
            .entry(target.to_owned())
            .or_default()
            .add(job, waiting);
    }

    /// For one idle agent. Agents that are served together must be given the same `now`.
    pub fn pick(&mut self, target: &str, database: &str, now: u64) -> Pick {
        self.pick_where(target, database, now, |_| true)
    }

    /// [`Scheduler::pick`] for an agent that cannot run every unit.
    pub fn pick_where(
        &mut self,
        target: &str,
        database: &str,
        now: u64,
        can_run: impl Fn(Job) -> bool,
    ) -> Pick {
        let idle = Held::default();
        let held = self.databases.get(database).unwrap_or(&idle);
        let fits = |job: Job, waiting: &Waiting| waiting.is_welcome_on(database) && can_run(job);
        let mut turns: Vec<&mut Share> = self.runs.values_mut().collect();
        turns.sort_by_key(|share| (share.running, share.last_pick));
        let mut claimed: HashSet<String> = HashSet::new();
        let mut pick = Pick::Nothing;
        for queue in turns
            .into_iter()
            .filter_map(|share| share.queues.get_mut(target))
        {
            let is_taken = |name: &str| held.names.contains(name) || claimed.contains(name);
            if !held.exclusive
                && let Some((job, _)) = queue.most_urgent(held.units == 0, is_taken, fits)
                && let Some(waiting) = queue.take(job)
            {
                pick = Pick::Start(job, waiting);
                break;
            }
            let Some((_, wanted)) = queue.most_urgent(true, |_| false, fits) else {
                continue;
            };
            pick = Pick::Blocked;
            // Between two units that run alone, the other runs get one turn on every agent.
            if wanted.locks.exclusive && held.busy_since != now {
                break;
            }
            claimed.extend(wanted.locks.names.iter().cloned());
        }
        if let Pick::Start(job, waiting) = &pick {
            self.hold(job.run, database, &waiting.locks, now);
        }
        pick
    }

    /// Counts a unit as running, also one that was picked before a restart.
    pub fn hold(&mut self, run: u64, database: &str, locks: &Locks, now: u64) {
        self.picks += 1;
        let share = self.runs.entry(run).or_default();
        share.running += 1;
        share.last_pick = self.picks;
        let held = self
            .databases
            .entry(database.to_owned())
            .or_insert_with(|| Held {
                busy_since: now,
                ..Held::default()
            });
        held.units += 1;
        held.exclusive |= locks.exclusive;
        held.names.extend(locks.names.iter().cloned());
    }

    pub fn release(&mut self, run: u64, database: &str, locks: &Locks) {
        self.runs
            .entry(run)
            .and_modify(|share| share.running = share.running.saturating_sub(1));
        let Some(held) = self.databases.get_mut(database) else {
            return;
        };
        held.units -= 1;
        for name in &locks.names {
            held.names.remove(name);
        }
        if held.units == 0 {
            self.databases.remove(database);
        }
    }

    /// Drops a run's waiting units for a target.
    pub fn withdraw(&mut self, run: u64, target: &str) {
        self.runs
            .entry(run)
            .and_modify(|share| drop(share.queues.remove(target)));
    }

    pub fn forget(&mut self, run: u64) {
        self.runs.remove(&run);
    }

    /// Whether one of the run's waiting units could go to this database.
    pub fn has_work_for(&self, run: u64, target: &str, database: &str) -> bool {
        self.waiting_for(run, target, database).next().is_some()
    }

    /// The run's waiting units that could go to this database, in no order.
    pub fn waiting_for<'s>(
        &'s self,
        run: u64,
        target: &str,
        database: &'s str,
    ) -> impl Iterator<Item = Job> + use<'s> {
        let queue = self
            .runs
            .get(&run)
            .and_then(|share| share.queues.get(target));
        let units = queue.into_iter().flat_map(Queue::units);
        units
            .filter(move |(_, waiting)| waiting.is_welcome_on(database))
            .map(|(job, _)| job)
    }

    /// Whether the run has no waiting unit for the target.
    pub fn is_idle(&self, run: u64, target: &str) -> bool {
        let queue = self
            .runs
            .get(&run)
            .and_then(|share| share.queues.get(target));
        queue.is_none_or(|queue| queue.len() == 0)
    }

    pub fn waiting_units(&self) -> usize {
        let queues = self.runs.values().flat_map(|share| share.queues.values());
        queues.map(Queue::len).sum()
    }
}
