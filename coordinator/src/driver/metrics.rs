//! The coordinator's OpenTelemetry instruments.

use opentelemetry::metrics::{Counter, Gauge, Histogram};
use opentelemetry::{KeyValue, global};
use utgrid_proto::{Execution, Repeat};

const SECONDS: [f64; 14] = [
    0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0, 5.0, 10.0, 30.0, 60.0, 300.0, 900.0, 3600.0,
];

pub struct Metrics {
    results: Counter<u64>,
    test_duration: Histogram<f64>,
    queue_time: Histogram<f64>,
    retries: Counter<u64>,
    queue_depth: Gauge<u64>,
    busy_agents: Gauge<u64>,
}

fn on(target: &str) -> KeyValue {
    KeyValue::new("utgrid.target", target.to_owned())
}

impl Metrics {
    pub fn new() -> Self {
        let meter = global::meter("utgrid");
        let seconds = |name: &'static str| {
            meter
                .f64_histogram(name)
                .with_unit("s")
                .with_boundaries(SECONDS.to_vec())
                .build()
        };
        Metrics {
            results: meter
                .u64_counter("utgrid.test.results")
                .with_unit("{result}")
                .build(),
            test_duration: seconds("utgrid.test.duration"),
            queue_time: seconds("utgrid.unit.queue_time"),
            retries: meter
                .u64_counter("utgrid.unit.retries")
                .with_unit("{attempt}")
                .build(),
            queue_depth: meter
                .u64_gauge("utgrid.queue.depth")
                .with_unit("{unit}")
                .build(),
            busy_agents: meter
                .u64_gauge("utgrid.agents.busy")
                .with_unit("{agent}")
                .build(),
        }
    }

    pub fn test_finished(&self, target: &str, result: &Execution) {
        let labels = [
            on(target),
            KeyValue::new("utgrid.outcome", result.outcome().word()),
        ];
        self.results.add(1, &labels);
        self.test_duration
            .record(result.duration as f64 / 1e6, &labels);
    }

    pub fn unit_started(&self, target: &str, queue_time: u64) {
        self.queue_time
            .record(queue_time as f64 / 1e6, &[on(target)]);
    }

    pub fn unit_repeated(&self, target: &str, why: Repeat) {
        let reason = why
            .as_str_name()
            .trim_start_matches("REPEAT_")
            .to_lowercase();
        self.retries
            .add(1, &[on(target), KeyValue::new("utgrid.reason", reason)]);
    }

    pub fn observe(&self, waiting_units: usize, busy_agents: usize) {
        self.queue_depth.record(waiting_units as u64, &[]);
        self.busy_agents.record(busy_agents as u64, &[]);
    }
}
