//! The pages that only a coordinator serves.

use maud::html;
use utgrid_proto::{AgentStatus, RunStatus, RunSummary};
use utgrid_shared::text::{count, duration};

use super::{Frame, badge, page, run_link, text, when};
use crate::history::{History, Sample};

const LIVE: Frame = Frame {
    has_links: true,
    is_live: true,
};

pub fn summary_word(run: &RunSummary) -> &'static str {
    match run.status() {
        RunStatus::Running => "running",
        _ => crate::verdict::Verdict::of(run).word(),
    }
}

pub fn runs_page(runs: &[RunSummary]) -> String {
    let body = html! {
        h1 { "Runs" }
        @if runs.is_empty() { p.muted { "None yet. Start one with " code { "utgrid run --coordinator URL" } "." } }
        @else {
            table {
                tr {
                    @for heading in ["Run", "Status", "Started", "Targets"] { th { (heading) } }
                    @for heading in ["Time", "Tests", "Passed", "Failed", "Errored", "Disabled"] { th.number { (heading) } }
                }
                @for run in runs {
                    tr {
                        td { (run_link(&run.run_id)) }
                        td { (badge(summary_word(run))) }
                        td { (when(run.started_at)) }
                        td { (text(&run.targets.join(", "))) }
                        td.number { (duration(run.duration)) }
                        @for number in [run.tests, run.passed, run.failed, run.errored, run.disabled] { td.number { (number) } }
                    }
                }
            }
        }
    };
    page("Runs", LIVE, body)
}

pub fn agents_page(agents: &[AgentStatus]) -> String {
    let body = html! {
        h1 { "Agents" }
        @if agents.is_empty() { p.muted { "None is connected. Start some with " code { "utgrid agent CONNECT --coordinator URL" } "." } }
        @else {
            table {
                tr { @for heading in ["Agent", "Target", "Database", "State", "Run", "Unit"] { th { (heading) } } }
                @for agent in agents {
                    tr {
                        @for value in [&agent.name, &agent.target, &agent.database, &agent.state] { td { (text(value)) } }
                        td { @if !agent.run_id.is_empty() { (run_link(&agent.run_id)) } }
                        td { (text(&agent.unit)) }
                    }
                }
            }
        }
    };
    page("Agents", LIVE, body)
}

pub fn test_page(key: &str, history: &History) -> String {
    let word = |sample: &Sample| {
        if sample.is_flaky {
            "flaky"
        } else {
            sample.outcome.word()
        }
    };
    let body = html! {
        h1 { (text(key)) }
        @if history.all().next().is_none() { p.muted { "It did not run in the newest " (count(history.runs, "run")) "." } }
        @for series in history.all() {
            @let longest = series.samples.iter().map(|sample| sample.duration).max().unwrap_or(0).max(1);
            section {
                h2 { "On " (text(&series.target)) }
                p.muted { (count(series.samples.len(), "run")) ", oldest first · typically " (duration(series.typical())) " · at most " (duration(longest)) }
                div.chart {
                    @for sample in &series.samples {
                        i class=(word(sample)) style={ "height:" (sample.duration.saturating_mul(100) / longest) "%" }
                            title={ (when(sample.at)) ": " (word(sample)) ", " (duration(sample.duration)) } {}
                    }
                }
                table {
                    tr { th { "Run" } th { "Started" } th { "Outcome" } th.number { "Time" } }
                    @for sample in series.samples.iter().rev() {
                        tr { td { (run_link(&sample.run_id)) } td { (when(sample.at)) } td { (badge(word(sample))) } td.number { (duration(sample.duration)) } }
                    }
                }
            }
        }
    };
    page(
        "Test history",
        Frame {
            is_live: false,
            ..LIVE
        },
        body,
    )
}
