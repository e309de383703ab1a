//! One run's waiting units for one target, indexed by lock.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Job, Waiting};

/// Orders the units of a lane: the lowest goes first.
pub type Place = (Reverse<u64>, Job);

/// A unit that runs alone is the most urgent. Then comes the longest, where one that needs a lock
/// counts as long as all that wait for that lock.
type Urgency = (bool, u64, Reverse<Place>);

#[derive(Debug, Default)]
pub struct Queue {
    units: HashMap<Job, Waiting>,
    alone: BTreeSet<Place>,
    unlocked: BTreeSet<Place>,
    lanes: HashMap<String, Lane>,
    /// The lanes that have a unit, the most urgent last.
    by_urgency: BTreeMap<(Urgency, usize), String>,
}

/// The units that wait for one lock. Each unit stands in the lane of at least one of its locks.
#[derive(Debug, Default)]
struct Lane {
    /// Tells lanes apart whose urgency is the same.
    number: usize,
    places: BTreeSet<Place>,
    /// The cost of all that wait for the lock, in whichever lanes they stand.
    backlog: u64,
}

impl Lane {
    fn key(&self) -> Option<(Urgency, usize)> {
        Some((
            (false, self.backlog, Reverse(*self.places.first()?)),
            self.number,
        ))
    }
}

impl Queue {
    pub fn len(&self) -> usize {
        self.units.len()
    }

    pub fn units(&self) -> impl Iterator<Item = (Job, &Waiting)> {
        self.units.iter().map(|(job, waiting)| (*job, waiting))
    }

    pub fn add(&mut self, job: Job, waiting: Waiting) {
        self.take(job);
        let place = (waiting.rank, job);
        if waiting.locks.exclusive {
            self.alone.insert(place);
        } else if waiting.locks.names.is_empty() {
            self.unlocked.insert(place);
        } else {
            for name in &waiting.locks.names {
                self.change_lane(name, |lane| {
                    lane.places.insert(place);
                    lane.backlog = lane.backlog.saturating_add(waiting.cost);
                });
            }
        }
        self.units.insert(job, waiting);
    }

    pub fn take(&mut self, job: Job) -> Option<Waiting> {
        let waiting = self.units.remove(&job)?;
        let place = (waiting.rank, job);
        if !self.alone.remove(&place) && !self.unlocked.remove(&place) {
            for name in &waiting.locks.names {
                self.change_lane(name, |lane| {
                    lane.places.remove(&place);
                    lane.backlog = lane.backlog.saturating_sub(waiting.cost);
                });
            }
        }
        Some(waiting)
    }

    fn change_lane(&mut self, name: &str, change: impl FnOnce(&mut Lane)) {
        let number = self.lanes.len();
        let lane = self.lanes.entry(name.to_owned()).or_insert_with(|| Lane {
            number,
            ..Lane::default()
        });
        let listed = lane.key().and_then(|key| self.by_urgency.remove(&key));
        change(lane);
        if let Some(key) = lane.key() {
            self.by_urgency
                .insert(key, listed.unwrap_or_else(|| name.to_owned()));
        }
    }

    /// The most urgent unit that `fits` and needs no lock that `is_taken`.
    pub fn most_urgent(
        &mut self,
        may_be_alone: bool,
        is_taken: impl Fn(&str) -> bool,
        fits: impl Fn(Job, &Waiting) -> bool,
    ) -> Option<(Job, &Waiting)> {
        let first_in = |places: &BTreeSet<Place>| {
            places
                .iter()
                .copied()
                .find(|(_, job)| fits(*job, &self.units[job]))
        };
        if may_be_alone && let Some((_, job)) = first_in(&self.alone) {
            return Some((job, &self.units[&job]));
        }
        let mut best = first_in(&self.unlocked).map(|place| (false, place.0.0, Reverse(place)));
        let mut moves = Vec::new();
        'lanes: for ((urgency, _), name) in self.by_urgency.iter().rev() {
            if best.is_some_and(|best| best > *urgency) {
                break;
            }
            if is_taken(name) {
                continue;
            }
            for &place in &self.lanes[name].places {
                let waiting = &self.units[&place.1];
                match waiting.locks.names.iter().find(|other| is_taken(other)) {
                    // While a busier lock is taken, its whole lane is passed over in one step.
                    Some(other) if self.lanes[other].backlog >= urgency.1 => {
                        moves.push((place, name.clone(), other.clone()))
                    }
                    None if fits(place.1, waiting) => {
                        best = best.max(Some((false, urgency.1, Reverse(place))));
                        break 'lanes;
                    }
                    _ => {}
                }
            }
        }
        for (place, from, to) in moves {
            self.change_lane(&from, |lane| _ = lane.places.remove(&place));
            self.change_lane(&to, |lane| _ = lane.places.insert(place));
        }
        let (_, _, Reverse((_, job))) = best?;
        Some((job, &self.units[&job]))
    }
}
