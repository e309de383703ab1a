//! Whole-process times and peak memory, of commands that take turns.

use std::process::Stdio;
use std::time::Instant;

use crate::support::process::Workspace;

#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub seconds: f64,
    pub peak_mib: f64,
}

pub struct Contender<'a> {
    pub name: &'a str,
    /// A shell command that is not timed.
    pub before: &'a str,
    pub command: &'a str,
    /// Shows in its output only if all the work was done.
    pub proof: &'a str,
}

fn run(workspace: &Workspace, contender: &Contender<'_>) -> Sample {
    workspace.shell(contender.before).wait().exits(0);
    let output = std::fs::File::create(workspace.path("output")).unwrap();
    let mut command = workspace.command("time");
    command
        .args(["-f", "%M", "-o", "memory", "sh", "-c", contender.command])
        .stderr(output.try_clone().unwrap())
        .stdout(Stdio::from(output));
    let began = Instant::now();
    let status = command.status().expect("GNU time is needed");
    let seconds = began.elapsed().as_secs_f64();
    let output = workspace.read("output");
    assert!(
        status.success() && output.contains(contender.proof),
        "{} did not do its work:\n{output}",
        contender.name
    );
    Sample {
        seconds,
        peak_mib: workspace.read("memory").trim().parse::<f64>().unwrap() / 1024.0,
    }
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Medians of `rounds`, after one to warm up.
pub fn race<const N: usize>(
    workspace: &Workspace,
    rounds: usize,
    contenders: [Contender<'_>; N],
) -> [Sample; N] {
    // Each round starts with another one, so that none always inherits the same one's leftovers.
    let round = |first: usize| {
        let mut samples: [Sample; N] =
            std::array::from_fn(|turn| run(workspace, &contenders[(first + turn) % N]));
        samples.rotate_right(first % N);
        samples
    };
    let rounds: Vec<[Sample; N]> = (0..=rounds).map(round).collect();
    std::array::from_fn(|index| {
        let of = |value: fn(Sample) -> f64| {
            median(
                rounds[1..]
                    .iter()
                    .map(|round| value(round[index]))
                    .collect(),
            )
        };
        let sample = Sample {
            seconds: of(|sample| sample.seconds),
            peak_mib: of(|sample| sample.peak_mib),
        };
        println!(
            "{:32} {:8.3} s {:7.0} MiB",
            contenders[index].name, sample.seconds, sample.peak_mib
        );
        sample
    })
}

pub fn at_most(what: &str, value: f64, target: f64) {
    println!(
        "{what}: {value:.2} (target: at most {target}){}",
        if value <= target { "" } else { "  MISSED" }
    );
}

pub fn at_least(what: &str, value: f64, target: f64) {
    println!(
        "{what}: {value:.2} (target: at least {target}){}",
        if value >= target { "" } else { "  MISSED" }
    );
}
