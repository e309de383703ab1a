//! What the coordinator knows of a run. It changes only by events, so replaying them restores it.

use std::collections::{BTreeSet, HashMap, HashSet};

use utgrid_proto::event::Kind;
use utgrid_proto::{
    AttemptEnded, AttemptStarted, Cause, DatabaseInfo, EndReason, Event, Execution, Node, Outcome,
    Progress, Repeat, RunFinished, RunRequest, RunStatus, RunSummary, Unit, step,
};
use utgrid_shared::tree::Tree;

#[derive(Debug, Default)]
pub struct RunState {
    pub id: String,
    pub request: RunRequest,
    pub traceparent: String,
    pub is_resumable: bool,
    pub started_at: u64,
    pub updated_at: u64,
    pub sequence: u64,
    pub targets: Vec<TargetState>,
    pub notices: HashSet<String>,
    pub stopping: Option<RunFinished>,
    pub finished: Option<RunFinished>,
}

#[derive(Debug, Default)]
pub struct TargetState {
    pub name: String,
    pub is_planned: bool,
    /// The one that was discovered.
    pub database: DatabaseInfo,
    pub tree: Tree,
    pub units: Vec<UnitState>,
    pub digests: HashMap<u32, String>,
    /// By node.
    pub marks: Vec<Option<Mark>>,
    pub open_units: usize,
    pub running_units: usize,
    /// Those on which a unit has run.
    pub databases: BTreeSet<String>,
    pub has_artifacts: bool,
    /// Per package, the time of the beforeall and afterall hooks in it, for one unit.
    pub hook_times: HashMap<usize, u64>,
    failed_scopes: HashSet<u32>,
    /// Scope, unit and whether it was the closing side; a later attempt may clear these.
    errored_scopes: HashSet<(u32, u32, bool)>,
    /// Those whose beforeall or afterall was seen to commit.
    committing_scopes: HashSet<usize>,
    incoming_nodes: Vec<Node>,
}

/// What decisions need of a test's newest result.
#[derive(Debug, Clone, Copy)]
pub struct Mark {
    pub outcome: Outcome,
    pub cause: Cause,
    pub duration: u64,
    /// It will not be run again.
    pub is_settled: bool,
}

#[derive(Debug, Default)]
pub struct UnitState {
    pub plan: Unit,
    pub attempts: u32,
    /// The tests of the running or next attempt, unless that is the whole unit.
    pub again: Option<Vec<u32>>,
    pub running: Option<Box<Running>>,
    pub is_done: bool,
    /// Seen to, in any attempt.
    pub has_committed: bool,
    /// It has had its one turn alone after contention.
    pub is_alone: bool,
    /// A beforeall or afterall met contention that no test's result shows.
    pub has_contended_hook: bool,
    /// Those that earlier attempts have finished.
    closed_scopes: HashSet<u32>,
    pub retries: u32,
    pub refused_by: Vec<String>,
    pub losses: Vec<Loss>,
}

#[derive(Debug, Default)]
pub struct Running {
    pub started: AttemptStarted,
    /// The last step heard.
    pub through: u64,
    /// Its tests that have no result yet.
    pub unfinished: BTreeSet<u32>,
    pub closed_scopes: HashSet<u32>,
}

/// An attempt that ended with its agent or session.
#[derive(Debug, Clone)]
pub struct Loss {
    pub started: AttemptStarted,
    pub reason: EndReason,
    pub culprit: Option<u32>,
}

impl UnitState {
    pub fn may_have_committed(&self) -> bool {
        self.plan.commits || self.has_committed
    }
}

impl RunState {
    pub fn apply(&mut self, event: &Event) {
        (self.sequence, self.updated_at) = (event.sequence, event.recorded_at);
        match (&event.kind, self.targets.get_mut(event.target as usize)) {
            (Some(Kind::RunStarted(started)), _) => {
                (self.id, self.traceparent) = (started.run_id.clone(), started.traceparent.clone());
                (self.is_resumable, self.started_at) = (started.resumable, event.recorded_at);
                self.request = started.request.clone().unwrap_or_default();
                let named = |name: &String| TargetState {
                    name: name.clone(),
                    ..TargetState::default()
                };
                self.targets = self.request.targets.iter().map(named).collect();
            }
            (Some(Kind::Notice(notice)), _) => drop(self.notices.insert(notice.text.clone())),
            (Some(Kind::RunStopping(ending)), _) => self.stopping = Some(ending.clone()),
            (Some(Kind::RunFinished(ending)), _) => self.finished = Some(ending.clone()),
            (Some(kind), Some(target)) => target.apply(kind),
            _ => {}
        }
    }

    /// Counts as the report does: once the run has ended, a test without a result is an error.
    pub fn summary(&self, now: u64) -> RunSummary {
        let mut summary = RunSummary {
            run_id: self.id.clone(),
            started_at: self.started_at,
            duration: if self.finished.is_some() {
                self.updated_at
            } else {
                now
            }
            .saturating_sub(self.started_at),
            status: self
                .finished
                .as_ref()
                .map_or(RunStatus::Running.into(), |finished| finished.status),
            targets: self.request.targets.clone(),
            ..RunSummary::default()
        };
        for target in &self.targets {
            summary.has_empty_target |=
                !self.request.rerun_failed && target.tree.tests().next().is_none();
            for test in target.tree.tests() {
                summary.tests += 1;
                match target.marks[test].map(|mark| mark.outcome) {
                    Some(Outcome::Success) => summary.passed += 1,
                    Some(Outcome::Failure) => summary.failed += 1,
                    Some(Outcome::Disabled) => summary.disabled += 1,
                    Some(Outcome::Error) => summary.errored += 1,
                    None => summary.errored += u64::from(self.finished.is_some()),
                }
            }
            let errored = target.errored_scopes.iter().map(|(scope, ..)| scope);
            summary.failed_scopes += errored
                .chain(&target.failed_scopes)
                .collect::<HashSet<_>>()
                .len() as u64;
        }
        summary
    }
}

impl TargetState {
    /// In ascending order.
    pub fn tests_of(&self, unit: usize) -> Vec<u32> {
        let members = self.tree.members(&self.units[unit].plan).into_iter();
        members
            .filter(|&id| self.tree.node(id).is_test())
            .map(|id| id as u32)
            .collect()
    }

    /// The tests of the unit's running or next attempt.
    pub fn assigned_tests(&self, unit: usize) -> Vec<u32> {
        self.units[unit]
            .again
            .clone()
            .unwrap_or_else(|| self.tests_of(unit))
    }

    /// The nodes of the unit's running or next attempt, with their ancestors, in ascending order.
    pub fn assigned_nodes(&self, unit: usize) -> Vec<usize> {
        let UnitState {
            plan,
            again,
            closed_scopes,
            ..
        } = &self.units[unit];
        let root = plan.root as usize;
        let leaves = match again.as_deref() {
            None | Some([]) => self.tree.members(plan),
            Some(tests) => {
                // No test would lead to these, and their hooks may fail the run.
                let is_due = |&id: &usize| {
                    self.tree.node(id).has_scope_hooks()
                        && !self.has_tests(id)
                        && !closed_scopes.contains(&(id as u32))
                };
                let scopes = self.tree.members(plan).into_iter().filter(is_due);
                tests
                    .iter()
                    .map(|&test| test as usize)
                    .chain(scopes)
                    .flat_map(|id| self.tree.lineage(id))
                    .collect()
            }
        };
        self.tree
            .lineage(root)
            .chain(leaves)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    pub fn has_tests(&self, scope: usize) -> bool {
        self.tree
            .subtree(scope)
            .any(|below| self.tree.node(below).is_test())
    }

    pub fn unit_name(&self, unit: usize) -> String {
        self.tree.key(self.units[unit].plan.root as usize)
    }

    fn apply(&mut self, event: &Kind) {
        let has_unit = |unit: u32| (unit as usize) < self.units.len() && self.is_planned;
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
                self.units
                    .retain(|unit| (unit.plan.root as usize) < self.tree.len());
                self.database = planned.database.clone().unwrap_or_default();
                (self.marks, self.open_units, self.is_planned) =
                    (vec![None; self.tree.len()], self.units.len(), true);
            }
            Kind::AttemptStarted(started) if has_unit(started.unit) => {
                let unfinished = self
                    .assigned_tests(started.unit as usize)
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
            Kind::Progress(progress) if has_unit(progress.unit) => self.apply_progress(progress),
            Kind::AttemptEnded(ended) if has_unit(ended.unit) => self.end_attempt(ended),
            Kind::Artifact(_) => self.has_artifacts = true,
            _ => {}
        }
    }

    fn apply_progress(&mut self, progress: &Progress) {
        let unit = &mut self.units[progress.unit as usize];
        let (Some(step), Some(running)) = (&progress.step, &mut unit.running) else {
            return;
        };
        let id = step.node as usize;
        running.through = running.through.max(step.number);
        let (
            Some(
                step::Kind::TestFinished(result)
                | step::Kind::ScopeOpened(result)
                | step::Kind::ScopeClosed(result),
            ),
            true,
        ) = (&step.kind, id < self.tree.len())
        else {
            return;
        };
        unit.has_committed |= result.committed;
        if step.number > 0 && !self.databases.contains(&running.started.database) {
            self.databases.insert(running.started.database.clone());
        }
        match step.kind {
            Some(step::Kind::TestFinished(_)) => {
                running.unfinished.remove(&step.node);
                let (outcome, cause, duration) =
                    (result.outcome(), result.cause(), result.duration);
                self.marks[id] = Some(Mark {
                    outcome,
                    cause,
                    duration,
                    is_settled: false,
                });
            }
            Some(step::Kind::ScopeClosed(_)) => {
                running.closed_scopes.insert(step.node);
                self.note_scope(step.node, progress.unit, result, true);
            }
            _ => self.note_scope(step.node, progress.unit, result, false),
        }
        if progress.settled {
            self.tree.own_items(id).for_each(|item| {
                self.marks[item]
                    .iter_mut()
                    .for_each(|mark| mark.is_settled = true)
            });
        }
    }

    fn note_scope(&mut self, scope: u32, unit: u32, side: &Execution, is_closing: bool) {
        let id = scope as usize;
        if !side.failures.is_empty() {
            self.failed_scopes.insert(scope);
        }
        if !side.errors.is_empty() && (is_closing || !self.has_tests(id)) {
            self.errored_scopes.insert((scope, unit, is_closing));
            self.units[unit as usize].has_contended_hook |= side.cause() == Cause::Contention;
        } else {
            self.errored_scopes.remove(&(scope, unit, is_closing));
        }
        // The other units below it replay these hooks.
        if side.committed && self.committing_scopes.insert(id) {
            let below = self.tree.subtree(id);
            let replaying = self
                .units
                .iter_mut()
                .filter(|unit| below.contains(&(unit.plan.root as usize)));
            replaying.for_each(|unit| unit.has_committed = true);
        }
        // A closing spans the whole scope, so only an opening tells the hooks' own time.
        if !is_closing {
            let (package, time) = (self.tree.package(id), side.duration);
            self.hook_times
                .entry(package)
                .and_modify(|sum| *sum = if package == id { time } else { *sum + time })
                .or_insert(time);
        }
    }

    fn end_attempt(&mut self, ended: &AttemptEnded) {
        let unit = &mut self.units[ended.unit as usize];
        let Some(running) = unit.running.take() else {
            return;
        };
        self.running_units -= 1;
        let ending = ended.ending.clone().unwrap_or_default();
        unit.closed_scopes.extend(running.closed_scopes);
        match ended.repeat() {
            Repeat::None => (unit.is_done, self.open_units) = (true, self.open_units - 1),
            Repeat::Alone => {
                (unit.is_alone, unit.has_contended_hook, unit.closed_scopes) =
                    (true, false, HashSet::new())
            }
            Repeat::Retry => unit.retries += 1,
            Repeat::Elsewhere => unit.refused_by.push(running.started.database.clone()),
            Repeat::Continue | Repeat::Recover => {}
        }
        if matches!(
            ending.reason(),
            EndReason::AgentLost | EndReason::SessionLost | EndReason::Cancelled
        ) {
            unit.losses.push(Loss {
                started: running.started,
                reason: ending.reason(),
                culprit: ending.culprit,
            });
        }
        unit.again = Some(ended.again.clone());
        ended.again.iter().for_each(|&test| {
            self.marks
                .get_mut(test as usize)
                .into_iter()
                .for_each(|mark| *mark = None)
        });
    }
}
