//! What is known of one target of a run.

use std::collections::{BTreeMap, BTreeSet};

use utgrid_proto::event::Kind;
use utgrid_proto::{
    AttemptEnded, AttemptStarted, Blocked, DatabaseInfo, Execution, Node, NodeKind, Progress, Unit,
    step,
};
use utgrid_report::verdict::{HookResult, ScopeLog, Side};
use utgrid_shared::tree::Tree;

use super::unit::{Remaining, Running, TestState, UnitState};
use crate::engine::ids::UnitId;
use crate::planning::history::package_of;

#[derive(Debug, Default)]
pub struct TargetState {
    pub name: String,
    pub is_planned: bool,
    /// Why it was given up.
    pub given_up: Option<String>,
    /// The one that was discovered.
    pub database: DatabaseInfo,
    pub tree: Tree,
    pub digests: BTreeMap<u32, String>,
    pub open_units: usize,
    pub running_units: usize,
    /// Those on which a unit has run.
    pub databases: BTreeSet<String>,
    pub has_artifacts: bool,
    /// Per scope, the time of its own beforeall and afterall hooks, for one unit.
    pub hook_times: BTreeMap<usize, u64>,
    /// By the package that waited, and what it waited for.
    pub waits: BTreeMap<(usize, Blocker), Waits>,
    units: Vec<UnitState>,
    /// By node.
    tests: Vec<Option<TestState>>,
    /// Only those in which something has gone wrong.
    scopes: BTreeMap<usize, ScopeLog>,
    /// Those whose beforeall or afterall was seen to commit.
    committing_scopes: BTreeSet<usize>,
    incoming_nodes: Vec<Node>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Blocker {
    /// By its key.
    Unit(String),
    /// One that is no agent's, by its description.
    Session(String),
}

#[derive(Debug, Default)]
pub struct Waits {
    pub total: u64,
    /// One of them ended in a deadlock or a timeout.
    pub cost_a_result: bool,
}

impl TargetState {
    pub(super) fn new(name: &str) -> Self {
        TargetState {
            name: name.to_owned(),
            ..TargetState::default()
        }
    }

    pub fn unit(&self, id: UnitId) -> &UnitState {
        &self.units[id.0 as usize]
    }

    pub fn units(&self) -> impl Iterator<Item = (UnitId, &UnitState)> {
        (0..).map(UnitId).zip(&self.units)
    }

    /// The units that a package was cut into, this one among them. They stand together in the plan.
    pub fn slices_of(&self, id: UnitId) -> impl Iterator<Item = (UnitId, &UnitState)> {
        let root = self.unit(id).root();
        let before = self.units[..id.0 as usize]
            .iter()
            .rev()
            .take_while(|unit| unit.root() == root)
            .count();
        let first = id.0 as usize - before;
        (first as u32..)
            .map(UnitId)
            .zip(&self.units[first..])
            .take_while(move |(_, unit)| unit.root() == root)
    }

    pub fn unit_name(&self, id: UnitId) -> String {
        self.tree.key(self.unit(id).root())
    }

    pub fn test(&self, node: usize) -> Option<TestState> {
        self.tests[node]
    }

    /// Whether the node is a test with a bad result, or a scope whose own hooks fail the run.
    pub fn has_failed(&self, node: usize) -> bool {
        match self.scopes.get(&node) {
            Some(scope) => scope.failure(self.tree.has_tests(node)).is_some(),
            None => self.tests[node].is_some_and(|test| test.outcome.is_bad()),
        }
    }

    pub fn failed_scopes(&self) -> impl Iterator<Item = usize> {
        self.scopes
            .keys()
            .copied()
            .filter(|&scope| self.has_failed(scope))
    }

    /// In ascending order.
    pub fn tests_of(&self, id: UnitId) -> Vec<u32> {
        let members = self.tree.sliced_members(&self.unit(id).plan).into_iter();
        members
            .filter(|&node| self.tree.node(node).is_test())
            .map(|node| node as u32)
            .collect()
    }

    /// The tests of the unit's running or next attempt.
    pub fn assigned_tests(&self, id: UnitId) -> Vec<u32> {
        match &self.unit(id).remaining {
            Remaining::Everything => self.tests_of(id),
            Remaining::Tests(tests) => tests.clone(),
        }
    }

    /// The unit's scopes that no test leads to, whose hooks may fail the run and have yet to finish.
    pub fn due_scopes(&self, id: UnitId) -> Vec<usize> {
        let unit = self.unit(id);
        let mut scopes = self.tree.sliced_members(&unit.plan);
        scopes.retain(|&scope| {
            self.tree.node(scope).has_scope_hooks()
                && !self.tree.has_tests(scope)
                && self.tree.disabled_reason(scope).is_none()
                && !unit.closed_scopes.contains(&(scope as u32))
        });
        scopes
    }

    /// The nodes of the unit's running or next attempt, with their ancestors, in ascending order.
    pub fn assigned_nodes(&self, id: UnitId) -> Vec<usize> {
        let unit = self.unit(id);
        let mut nodes = match &unit.remaining {
            Remaining::Everything => self.tree.sliced_members(&unit.plan),
            Remaining::Tests(tests) => {
                let leaves = tests
                    .iter()
                    .map(|&test| test as usize)
                    .chain(self.due_scopes(id));
                leaves.flat_map(|leaf| self.tree.lineage(leaf)).collect()
            }
        };
        nodes.extend(self.tree.lineage(unit.root()));
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }

    pub(super) fn apply(&mut self, event: &Kind) {
        let has_unit = |unit: u32| self.is_planned && (unit as usize) < self.units.len();
        match event {
            Kind::PlanPart(part) => {
                self.incoming_nodes.extend(part.nodes.iter().cloned());
                self.units.extend(part.units.iter().map(|unit| UnitState {
                    plan: unit.clone(),
                    ..UnitState::default()
                }));
                self.digests.extend(
                    part.specs
                        .iter()
                        .map(|spec| (spec.node, spec.digest.clone())),
                );
            }
            Kind::Planned(planned) => {
                self.tree = Tree::new(std::mem::take(&mut self.incoming_nodes)).unwrap_or_default();
                self.units.retain(|unit| unit.root() < self.tree.len());
                self.database = planned.database.clone().unwrap_or_default();
                self.tests = vec![None; self.tree.len()];
                self.open_units = self.units.len();
                self.is_planned = true;
            }
            Kind::AttemptStarted(started) if has_unit(started.unit) => self.start_attempt(started),
            Kind::Progress(progress) if has_unit(progress.unit) => self.apply_progress(progress),
            Kind::AttemptEnded(ended) if has_unit(ended.unit) => self.end_attempt(ended),
            Kind::Artifact(_) => self.has_artifacts = true,
            Kind::TargetGivenUp(given_up) => self.given_up = Some(given_up.reason.clone()),
            Kind::AttemptStarted(_) | Kind::Progress(_) | Kind::AttemptEnded(_) => {
                tracing::error!("a stored event names a unit that is not in the plan");
            }
            _ => {}
        }
    }

    fn start_attempt(&mut self, started: &AttemptStarted) {
        let unfinished = self
            .assigned_tests(UnitId(started.unit))
            .into_iter()
            .collect();
        let unit = &mut self.units[started.unit as usize];
        unit.attempts = started.attempt;
        unit.running = Some(Box::new(Running {
            started: started.clone(),
            unfinished,
            ..Running::default()
        }));
        self.running_units += 1;
    }

    fn apply_progress(&mut self, progress: &Progress) {
        let Some(step) = progress
            .step
            .as_ref()
            .filter(|step| (step.node as usize) < self.tree.len())
        else {
            return;
        };
        let Some(mut running) = self.units[progress.unit as usize].running.take() else {
            return;
        };
        let node = step.node as usize;
        running.through = running.through.max(step.number);
        match &step.kind {
            Some(step::Kind::TestFinished(result)) => {
                running.unfinished.remove(&step.node);
                self.tests[node] = Some(TestState {
                    outcome: result.outcome(),
                    cause: result.cause(),
                    duration: result.duration,
                    met_contention: result.met_contention(progress.shared),
                    is_settled: false,
                });
                self.add_inner_time(&mut running, node, result.duration);
            }
            Some(step::Kind::ScopeOpened(result)) => {
                self.note_hooks(progress, node, Side::Opening, result)
            }
            Some(step::Kind::ScopeClosed(result)) => {
                running.closed_scopes.insert(step.node);
                self.note_hooks(progress, node, Side::Closing, result);
                // A closing's duration spans the whole scope.
                let inside = running.inner_times.remove(&node).unwrap_or(0);
                if self.tree.node(node).has_scope_hooks() && step.number > 0 {
                    self.hook_times
                        .insert(node, result.duration.saturating_sub(inside));
                }
                self.add_inner_time(&mut running, node, result.duration);
            }
            Some(step::Kind::Blocked(blocked)) => self.note_wait(&mut running, node, blocked),
            _ => {}
        }
        if let Some(result) = step.result() {
            let unit = &mut self.units[progress.unit as usize];
            unit.has_committed |= result.committed;
            unit.needs_fresh_copy = false;
            if step.number > 0 && !self.databases.contains(&running.started.database) {
                self.databases.insert(running.started.database.clone());
            }
            if result.met_contention(progress.shared) {
                for blocker in running.blockers.values() {
                    let pair = (package_of(&self.tree, node), Blocker::Unit(blocker.clone()));
                    self.waits
                        .entry(pair)
                        .and_modify(|waits| waits.cost_a_result = true);
                }
            }
        }
        self.units[progress.unit as usize].running = Some(running);
        if progress.settled {
            for item in self.tree.own_items(node) {
                if let Some(test) = &mut self.tests[item] {
                    test.is_settled = true;
                }
            }
        }
    }

    fn add_inner_time(&self, running: &mut Running, node: usize, duration: u64) {
        if let Some(scope) = self
            .tree
            .lineage(node)
            .skip(1)
            .find(|&above| self.tree.node(above).kind() != NodeKind::Group)
        {
            let time = running.inner_times.entry(scope).or_default();
            *time = time.saturating_add(duration);
        }
    }

    fn note_hooks(&mut self, progress: &Progress, scope: usize, side: Side, result: &Execution) {
        if !result.errors.is_empty()
            || !result.failures.is_empty()
            || self.scopes.contains_key(&scope)
        {
            let result = Execution {
                output: String::new(),
                ..result.clone()
            };
            self.scopes.entry(scope).or_default().record(
                progress.unit,
                HookResult {
                    side,
                    attempt: progress.attempt,
                    result,
                },
            );
        }
        if result.met_contention(progress.shared)
            && (side == Side::Closing || !self.tree.has_tests(scope))
        {
            self.units[progress.unit as usize].has_contended_hook = true;
        }
        // The other units below it replay these hooks.
        if result.committed && self.committing_scopes.insert(scope) {
            let below = self.tree.subtree(scope);
            for unit in self
                .units
                .iter_mut()
                .filter(|unit| below.contains(&unit.root()))
            {
                unit.has_committed = true;
            }
        }
    }

    fn note_wait(&mut self, running: &mut Running, node: usize, blocked: &Blocked) {
        let blocker = if blocked.unit.is_empty() {
            running.blockers.remove(&blocked.session);
            Blocker::Session(blocked.description.clone())
        } else {
            running
                .blockers
                .insert(blocked.session.clone(), blocked.unit.clone());
            Blocker::Unit(blocked.unit.clone())
        };
        let waits = self
            .waits
            .entry((package_of(&self.tree, node), blocker))
            .or_default();
        waits.total = waits.total.saturating_add(blocked.duration);
    }

    fn end_attempt(&mut self, ended: &AttemptEnded) {
        let unit = &mut self.units[ended.unit as usize];
        let Some(running) = unit.running.take() else {
            return tracing::error!("a stored event ends an attempt that is not running");
        };
        unit.end_attempt(*running, ended);
        self.running_units -= 1;
        self.open_units -= usize::from(unit.is_done);
        for &test in &ended.again {
            if let Some(state) = self.tests.get_mut(test as usize) {
                *state = None;
            }
        }
        if ended.whole {
            self.make_whole(UnitId(ended.unit));
        }
    }

    /// Turns the last slice of a package into a unit of the whole package, which starts afresh.
    fn make_whole(&mut self, id: UnitId) {
        let slices: Vec<UnitId> = self.slices_of(id).map(|(slice, _)| slice).collect();
        let commits = slices
            .iter()
            .any(|&slice| self.unit(slice).may_have_committed());
        let cost = slices.iter().map(|&slice| self.unit(slice).plan.cost).sum();
        let root = self.unit(id).root();
        for scope in self.tree.own_items(root).chain(self.tree.lineage(root)) {
            let Some(log) = self.scopes.get_mut(&scope) else {
                continue;
            };
            for slice in &slices {
                log.withdraw(slice.0);
            }
        }
        let unit = &mut self.units[id.0 as usize];
        *unit = UnitState {
            plan: Unit {
                slice: Vec::new(),
                cost,
                ..unit.plan.clone()
            },
            attempts: unit.attempts,
            has_committed: unit.has_committed,
            needs_fresh_copy: commits,
            refused_by: std::mem::take(&mut unit.refused_by),
            ..UnitState::default()
        };
    }
}
