//! Decides which unit an idle agent gets. It has no clock, no store and no network.
//!
//! Within a run: a unit that must be alone goes first whenever its database is idle; otherwise the
//! longest unit, where one that holds a lock counts as long as all that wait for that lock.
//! Between runs: the one with the fewest running units chooses first, and if locks keep it from
//! starting anything, the others may not take what it is waiting for.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};

use utgrid_proto::Locks;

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

type Place = (Reverse<u64>, Job);

/// One run's waiting units for one target.
#[derive(Debug, Default)]
struct Queue {
    by_locks: BTreeMap<Locks, BTreeMap<Place, Waiting>>,
    /// The cost of all that wait for each lock.
    backlog: HashMap<String, u64>,
}

#[derive(Debug, Default)]
struct Held {
    units: usize,
    exclusive: bool,
    names: HashSet<String>,
    /// When it last stopped being idle.
    busy_since: u64,
}

impl Held {
    fn allows(&self, locks: &Locks) -> bool {
        let is_free = |name: &String| !self.names.contains(name);
        self.units == 0 || (!self.exclusive && !locks.exclusive && locks.names.iter().all(is_free))
    }
}

impl Queue {
    /// The first unit of each kind that this database would run.
    fn heads<'q>(&'q self, database: &'q str) -> impl Iterator<Item = (&'q Place, &'q Waiting)> {
        let is_welcome = move |(_, waiting): &(&Place, &Waiting)| {
            waiting.refused_by.iter().all(|other| other != database)
        };
        self.by_locks
            .values()
            .filter_map(move |units| units.iter().find(is_welcome))
    }

    fn urgency(&self, place: Place, waiting: &Waiting) -> (bool, u64, Reverse<Place>) {
        let backlog = waiting
            .locks
            .names
            .iter()
            .filter_map(|name| self.backlog.get(name))
            .copied()
            .max();
        (
            waiting.locks.exclusive,
            backlog.unwrap_or(waiting.rank.0),
            Reverse(place),
        )
    }

    fn take(&mut self, locks: &Locks, place: Place) -> Option<Waiting> {
        let units = self.by_locks.get_mut(locks)?;
        let waiting = units.remove(&place)?;
        if units.is_empty() {
            self.by_locks.remove(locks);
        }
        for name in &locks.names {
            self.backlog
                .entry(name.clone())
                .and_modify(|cost| *cost = cost.saturating_sub(waiting.cost));
        }
        Some(waiting)
    }
}

impl Scheduler {
    pub fn add(&mut self, job: Job, target: &str, waiting: Waiting) {
        let queue = self
            .runs
            .entry(job.run)
            .or_default()
            .queues
            .entry(target.to_owned())
            .or_default();
        for name in &waiting.locks.names {
            *queue.backlog.entry(name.clone()).or_default() += waiting.cost;
        }
        queue
            .by_locks
            .entry(waiting.locks.clone())
            .or_default()
            .insert((waiting.rank, job), waiting);
    }

    /// For one idle agent. Agents that are served together must be given the same `now`.
    pub fn pick(&mut self, target: &str, database: &str, now: u64) -> Pick {
        let idle = Held::default();
        let held = self.databases.get(database).unwrap_or(&idle);
        let mut turns: Vec<&Share> = self.runs.values().collect();
        turns.sort_by_key(|share| (share.running, share.last_pick));

        let (mut claimed, mut is_blocked, mut chosen) = (HashSet::new(), false, None);
        for queue in turns
            .into_iter()
            .filter_map(|share| share.queues.get(target))
        {
            let may_start = |locks: &Locks| {
                held.allows(locks) && locks.names.iter().all(|name| !claimed.contains(name))
            };
            let startable = queue
                .heads(database)
                .filter(|(_, waiting)| may_start(&waiting.locks));
            chosen = startable.max_by_key(|(place, waiting)| queue.urgency(**place, waiting));
            if chosen.is_some() {
                break;
            }
            let Some((_, wanted)) = queue
                .heads(database)
                .max_by_key(|(place, waiting)| queue.urgency(**place, waiting))
            else {
                continue;
            };
            is_blocked = true;
            // Between two units that run alone, the other runs get one turn on every agent.
            if wanted.locks.exclusive && held.busy_since != now {
                break;
            }
            claimed.extend(&wanted.locks.names);
        }
        let chosen = chosen.map(|(place, waiting)| (*place, waiting.locks.clone()));
        let taken = chosen.and_then(|(place, locks)| {
            Some((
                place.1,
                self.runs
                    .get_mut(&place.1.run)?
                    .queues
                    .get_mut(target)?
                    .take(&locks, place)?,
            ))
        });
        match taken {
            Some((job, waiting)) => {
                self.hold(job.run, database, &waiting.locks, now);
                Pick::Start(job, waiting)
            }
            None if is_blocked => Pick::Blocked,
            None => Pick::Nothing,
        }
    }

    /// Counts a unit as running, also one that was picked before a restart.
    pub fn hold(&mut self, run: u64, database: &str, locks: &Locks, now: u64) {
        self.picks += 1;
        let share = self.runs.entry(run).or_default();
        (share.running, share.last_pick) = (share.running + 1, self.picks);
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
        held.names.retain(|name| !locks.names.contains(name));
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
        let queue = self
            .runs
            .get(&run)
            .and_then(|share| share.queues.get(target));
        queue.is_some_and(|queue| queue.heads(database).next().is_some())
    }

    pub fn waiting_units(&self) -> usize {
        let queues = self.runs.values().flat_map(|share| share.queues.values());
        queues
            .flat_map(|queue| queue.by_locks.values())
            .map(BTreeMap::len)
            .sum()
    }
}
