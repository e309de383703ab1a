//! The part of a report that belongs to one target.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use utgrid_proto::event::Kind;
use utgrid_proto::{
    AttemptEnded, DatabaseInfo, Diagnostic, Execution, Node, Progress, Repeat, Unit, step,
};
use utgrid_shared::tree::Tree;

pub(crate) use crate::records::{Attempt, Counts, TestRecord};
use crate::records::{Excuse, Wait};
use crate::verdict::{HookResult, ScopeLog, Side};

#[derive(Debug, Default)]
pub struct Target {
    pub name: String,
    pub is_planned: bool,
    pub database: DatabaseInfo,
    pub discovery_time: u64,
    pub tree: Tree,
    pub units: Vec<Unit>,
    pub diagnostics: Vec<Diagnostic>,
    pub attempts: Vec<Attempt>,
    pub artifacts: BTreeMap<String, String>,
    incoming_nodes: Vec<Node>,
    tests: Vec<Option<Box<TestRecord>>>,
    scopes: HashMap<usize, ScopeLog>,
    waits: Vec<Wait>,
    /// Per node, how many unfinished units it takes part in.
    open_units: Vec<u32>,
    /// Per node: nothing more will be heard of it.
    is_settled: Vec<bool>,
    /// Per unit, its running attempt.
    running: HashMap<u32, usize>,
}

impl Target {
    pub(crate) fn new(name: &str) -> Self {
        Target {
            name: name.to_owned(),
            ..Target::default()
        }
    }

    pub(crate) fn apply(&mut self, event: &Kind, at: u64) -> Vec<usize> {
        match event {
            Kind::PlanPart(part) if !self.is_planned => {
                self.incoming_nodes.extend(part.nodes.iter().cloned());
                self.units.extend(part.units.iter().cloned());
                self.diagnostics.extend(part.diagnostics.iter().cloned());
            }
            Kind::Planned(planned) if !self.is_planned => {
                // A tree that cannot be read leaves the target unplanned, and so the run incomplete.
                if let Ok(tree) = Tree::new(std::mem::take(&mut self.incoming_nodes)) {
                    self.database = planned.database.clone().unwrap_or_default();
                    self.discovery_time = planned.discovery_time;
                    self.adopt(tree);
                }
            }
            Kind::AttemptStarted(started) => {
                self.running.insert(started.unit, self.attempts.len());
                self.attempts.push(Attempt {
                    started: started.clone(),
                    started_at: at,
                    ..Attempt::default()
                });
            }
            Kind::Progress(progress) => return self.apply_progress(progress, at),
            Kind::AttemptEnded(ended) => return self.end_attempt(ended, at),
            Kind::Artifact(piece) => self
                .artifacts
                .entry(piece.name.clone())
                .or_default()
                .push_str(&piece.text),
            _ => {}
        }
        Vec::new()
    }

    fn adopt(&mut self, tree: Tree) {
        self.tests.resize(tree.len(), None);
        self.is_settled.resize(tree.len(), false);
        self.open_units.resize(tree.len(), 0);
        self.tree = tree;
        self.is_planned = true;
        for unit in 0..self.units.len() {
            for id in self.touched_by(unit) {
                self.open_units[id] += 1;
            }
        }
    }

    /// A unit's nodes and their ancestors. A slice touches its whole package, which may yet be run again.
    fn touched_by(&self, unit: usize) -> Vec<usize> {
        let mut nodes = self
            .units
            .get(unit)
            .map(|unit| self.tree.members(unit))
            .unwrap_or_default();
        if let Some(&root) = nodes.first() {
            nodes.extend(self.tree.lineage(root).skip(1));
        }
        nodes
    }

    fn apply_progress(&mut self, progress: &Progress, at: u64) -> Vec<usize> {
        let Some(step) = progress
            .step
            .as_ref()
            .filter(|step| (step.node as usize) < self.tree.len())
        else {
            return Vec::new();
        };
        let (id, attempt) = (
            step.node as usize,
            self.running.get(&progress.unit).copied(),
        );
        let heard = |side, result: &Execution| HookResult {
            side,
            attempt: progress.attempt,
            result: result.clone(),
        };
        match (&step.kind, attempt) {
            (Some(step::Kind::TestFinished(result)), _) if self.tree.node(id).is_test() => {
                if let Some(index) = attempt {
                    self.attempts[index].has_bad_results |= result.outcome().is_bad();
                }
                let excuse = result
                    .met_contention(progress.shared)
                    .then_some(Excuse::Contention);
                self.record(id, result.clone(), attempt, excuse);
            }
            (Some(step::Kind::ScopeOpened(result)), _) => {
                self.scopes
                    .entry(id)
                    .or_default()
                    .record(progress.unit, heard(Side::Opening, result));
            }
            (Some(step::Kind::ScopeClosed(result)), _) => {
                self.scopes
                    .entry(id)
                    .or_default()
                    .record(progress.unit, heard(Side::Closing, result));
            }
            (Some(step::Kind::WaitedForLocks(time)), Some(index)) => {
                self.attempts[index].database_wait = *time
            }
            (Some(step::Kind::Blocked(blocked)), Some(attempt)) if blocked.duration > 0 => {
                self.waits.push(Wait {
                    attempt,
                    node: id,
                    ended_at: at,
                    duration: blocked.duration,
                    unit: blocked.unit.clone(),
                    session: blocked.description.clone(),
                })
            }
            _ => {}
        }
        if progress.settled {
            self.settle(self.tree.own_items(id).collect(), "")
        } else {
            Vec::new()
        }
    }

    fn record(
        &mut self,
        id: usize,
        result: Execution,
        attempt: Option<usize>,
        excuse: Option<Excuse>,
    ) {
        let mut earlier = Vec::new();
        if let Some(mut previous) = self.tests[id].take() {
            earlier = std::mem::take(&mut previous.earlier);
            earlier.extend(Some(*previous).filter(|previous| previous.result.outcome().is_bad()));
        }
        self.tests[id] = Some(Box::new(TestRecord {
            result,
            attempt,
            earlier,
            excuse,
            is_superseded: false,
        }));
    }

    /// The package of this slice is run again whole, and only that counts.
    fn withdraw_slices(&mut self, unit: u32) {
        let Some(root) = self.units.get(unit as usize).map(|unit| unit.root) else {
            return;
        };
        let is_slice = |&other: &u32| self.units[other as usize].root == root;
        let slices: Vec<u32> = (0..self.units.len() as u32).filter(is_slice).collect();
        for id in self.touched_by(unit as usize) {
            if let Some(scope) = self.scopes.get_mut(&id) {
                for &slice in &slices {
                    scope.withdraw(slice);
                }
            }
            if let Some(record) = &mut self.tests[id] {
                record.excuse = Some(Excuse::Slice);
                for earlier in &mut record.earlier {
                    earlier.excuse = Some(Excuse::Slice);
                }
            }
        }
    }

    fn end_attempt(&mut self, ended: &AttemptEnded, at: u64) -> Vec<usize> {
        if let Some(attempt) = self
            .running
            .remove(&ended.unit)
            .map(|index| &mut self.attempts[index])
        {
            attempt.ended_at = Some(at);
            attempt.repeat = ended.repeat();
            attempt.ending = ended.ending.clone().unwrap_or_default();
        }
        for &id in &ended.again {
            if let Some(Some(record)) = self.tests.get_mut(id as usize) {
                record.is_superseded = true;
            }
        }
        if ended.whole {
            self.withdraw_slices(ended.unit);
        }
        if ended.repeat() != Repeat::None {
            return Vec::new();
        }
        let mut done = self.touched_by(ended.unit as usize);
        done.retain(|&id| {
            self.open_units[id] = self.open_units[id].saturating_sub(1);
            self.open_units[id] == 0
        });
        self.settle(done, "its unit ended without one")
    }

    /// Returns the tests among `nodes` that were not settled before.
    fn settle(&mut self, mut nodes: Vec<usize>, why_missing: &str) -> Vec<usize> {
        nodes.retain(|&id| {
            !std::mem::replace(&mut self.is_settled[id], true) && self.tree.node(id).is_test()
        });
        for &id in &nodes {
            if self.test(id).is_none() {
                self.record(
                    id,
                    Execution::not_run(format!("The test has no result: {why_missing}")),
                    None,
                    None,
                );
            }
        }
        nodes
    }

    pub(crate) fn close(&mut self, why: &str) {
        self.settle((0..self.tree.len()).collect(), why);
    }

    pub fn is_settled(&self, id: usize) -> bool {
        self.is_settled[id]
    }

    /// A test's newest result. A settled test always has one.
    pub fn test(&self, id: usize) -> Option<&TestRecord> {
        self.tests[id]
            .as_deref()
            .filter(|record| !record.is_superseded)
    }

    pub fn results(&self) -> impl Iterator<Item = (usize, &TestRecord)> {
        (0..self.tree.len()).filter_map(|id| Some((id, self.test(id)?)))
    }

    pub fn attempt_of(&self, record: &TestRecord) -> Option<&Attempt> {
        self.attempts.get(record.attempt?)
    }

    pub fn running_attempts(&self) -> impl Iterator<Item = &Attempt> {
        self.running.values().map(|&index| &self.attempts[index])
    }

    pub fn unit_name(&self, unit: u32) -> String {
        let root = self
            .units
            .get(unit as usize)
            .map(|unit| unit.root as usize)
            .filter(|&root| root < self.tree.len());
        root.map(|root| self.tree.key(root)).unwrap_or_default()
    }

    /// The beforeall hooks, as the first unit under the scope ran them.
    pub fn opening(&self, id: usize) -> Option<&Execution> {
        self.scopes.get(&id)?.results(Side::Opening).next()
    }

    /// The afterall hooks, as the last unit under the scope ran them.
    pub fn closing(&self, id: usize) -> Option<&Execution> {
        self.scopes.get(&id)?.results(Side::Closing).next_back()
    }

    /// What a scope's own hooks did to fail the run, if anything.
    pub fn scope_failure(&self, id: usize) -> Option<Execution> {
        self.scopes.get(&id)?.failure(self.tree.has_tests(id))
    }

    /// What went wrong in a scope's hooks in attempts that no longer count.
    pub fn earlier_hooks(&self, id: usize) -> &[HookResult] {
        self.scopes.get(&id).map_or(&[], ScopeLog::earlier)
    }

    pub fn waits(&self) -> &[Wait] {
        &self.waits
    }

    /// From its annotations, then from running it.
    pub fn warnings(&self, id: usize) -> impl Iterator<Item = &String> {
        let at_run_time = match self.test(id) {
            Some(record) => &record.result.warnings,
            None => self.scopes.get(&id).map_or(&[][..], ScopeLog::warnings),
        };
        self.tree
            .node(id)
            .details()
            .warnings
            .iter()
            .chain(at_run_time)
    }

    /// For a scope, the time spent in it on all sessions together.
    pub fn duration(&self, id: usize) -> u64 {
        if let Some(record) = self.test(id) {
            return record.result.duration;
        }
        let measured = self.scopes.get(&id).map_or(0, |scope| {
            scope.results(Side::Closing).map(|side| side.duration).sum()
        });
        measured.max(
            self.tree
                .children(id)
                .map(|child| self.duration(child))
                .sum(),
        )
    }

    /// From the first start to the last end of the tests in a subtree; None if none of them ran.
    pub fn period(&self, id: usize) -> Option<Range<u64>> {
        let results = self
            .tree
            .subtree(id)
            .filter_map(|below| self.test(below))
            .map(|record| &record.result);
        let periods = results
            .filter(|result| result.started_at > 0)
            .map(|result| result.started_at..result.started_at + result.duration);
        periods.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
    }

    pub fn counts(&self, nodes: impl IntoIterator<Item = usize>) -> Counts {
        let mut counts = Counts::default();
        for id in nodes {
            counts.warnings += self.warnings(id).count();
            match self.test(id) {
                Some(record) => {
                    counts.add(record.result.outcome());
                    counts.flaky += usize::from(record.is_flaky());
                }
                None => counts.failed_scopes += usize::from(self.scope_failure(id).is_some()),
            }
        }
        counts
    }

    /// Every test and scope that failed or errored, in the order of reports.
    pub fn problems(&self) -> Vec<(usize, Execution)> {
        self.each_problem().collect()
    }

    /// The same, copied one at a time, since together they may hold most of a run's output.
    pub fn each_problem(&self) -> impl Iterator<Item = (usize, Execution)> {
        let of_node = |id: usize| match self.test(id) {
            Some(record) => record
                .result
                .outcome()
                .is_bad()
                .then(|| record.result.clone()),
            None => self.scope_failure(id),
        };
        self.children_first()
            .into_iter()
            .filter_map(move |id| Some((id, of_node(id)?)))
    }

    /// All nodes, each after everything under it.
    pub fn children_first(&self) -> Vec<usize> {
        let mut ids: Vec<usize> = (0..self.tree.len()).collect();
        ids.sort_by_key(|&id| (self.tree.subtree(id).end, std::cmp::Reverse(id)));
        ids
    }

    /// `owner.package.procedure`, lower case.
    pub fn procedure_name(&self, id: usize) -> String {
        let (owner, package) = (
            self.tree.owner_or(id, &self.database.schema),
            self.tree.node(self.tree.package(id)),
        );
        format!(
            "{}.{}.{}",
            owner.to_lowercase(),
            package.name,
            self.tree.node(id).name
        )
    }
}
