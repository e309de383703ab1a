//! `utgrid plan`.

use std::cmp::Reverse;

use serde_json::{Value, json};
use utgrid_coordinator::check_request;
use utgrid_coordinator::plan::forecast;
use utgrid_coordinator::store::Store;
use utgrid_proto::Unit;
use utgrid_shared::text::{count, duration};

use super::catalog::find;
use crate::cli::PlanArgs;
use crate::config::Config;
use crate::exit::{self, Result, usage};
use crate::terminal;

pub fn plan(args: &PlanArgs, config: &Config) -> Result<u8> {
    let catalog = &args.list.catalog;
    let request = args
        .planning
        .add_to(catalog.selection.request(config), config);
    check_request(&request).map_err(usage)?;
    let mut found = find(catalog, &request, config, false)?;
    found.check()?;
    let path = config.store(catalog.store.as_ref());
    if found.store.is_none() && Store::exists(&path) {
        found.store = Some(crate::stores::open_for_planning(&path)?);
    }
    let learned = found
        .store
        .as_ref()
        .map(|store| store.learned(&args.target))
        .transpose()?
        .unwrap_or_default();
    let (tree, sessions) = (&found.selected.tree, args.planning.sessions(config));
    let mut plan = utgrid_coordinator::plan::plan(tree, &found.own_schema, &request, &learned)?;
    for path in plan
        .idle_rules
        .iter()
        .filter(|_| request.paths.is_empty() && request.tags.is_empty())
    {
        terminal::remark(&format!(
            "warning: the configured path `{path}` matches no suite"
        ));
    }
    let forecast = forecast(tree, &plan.units, sessions);
    plan.units.sort_by_key(|unit| Reverse(unit.cost));

    let name = |unit: &Unit| tree.key(unit.root as usize);
    let tests = |unit: &Unit| {
        tree.members(unit)
            .into_iter()
            .filter(|&id| tree.node(id).is_test())
            .count()
    };
    let locks = |unit: &Unit| unit.locks.clone().unwrap_or_default().words();
    if args.list.json {
        let seconds = |micros: u64| micros as f64 / 1e6;
        let unit = |unit: &Unit| json!({"path": name(unit), "tests": tests(unit), "locks": locks(unit), "commits": unit.commits, "seconds": seconds(unit.cost)});
        terminal::print_json(&json!({
            "sessions": sessions, "units": plan.units.iter().map(unit).collect::<Value>(), "timed_tests": plan.timed_tests,
            "expected_seconds": seconds(forecast.expected), "total_seconds": seconds(forecast.total),
            "bounds": forecast.bounds.iter().map(|(what, remedy)| json!({"what": what, "remedy": remedy})).collect::<Value>(),
        }))?;
        return Ok(exit::PASSED);
    }
    let row = |unit: &Unit| {
        [
            name(unit)
                + if unit.own_items_only {
                    " (its own tests)"
                } else {
                    ""
                },
            tests(unit).to_string(),
            duration(unit.cost),
            locks(unit).join(" "),
        ]
    };
    terminal::print_table(
        ["UNIT", "TESTS", "TIME", "LOCKS"],
        plan.units.iter().map(row),
    )?;
    let all = tree.tests().count();
    let mut lines = vec![format!(
        "\n{} in {}. Expected: {} on {}, against {} on one.",
        count(all, "test"),
        count(plan.units.len(), "unit"),
        duration(forecast.expected),
        count(sessions, "session"),
        duration(forecast.total)
    )];
    if plan.timed_tests == 0 && all > 0 {
        lines.push(
            "No durations are stored yet, so the times are a guess from the number of tests."
                .to_owned(),
        );
    }
    lines.extend(
        forecast
            .bounds
            .iter()
            .map(|(what, remedy)| format!("Bound: {what}.\n  Remedy: {remedy}.")),
    );
    terminal::print_line(&lines.join("\n")).map(|()| exit::PASSED)
}
