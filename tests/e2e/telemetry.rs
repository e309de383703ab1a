//! The real OTLP export.

mod tls;

use nix::sys::signal::Signal;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::trace::v1::Span;

use crate::support::collector::Collector;
use crate::support::database::Database;
use crate::support::farm::Farm;
use crate::support::fixture::suite;
use crate::support::process::Workspace;

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const JOB: &str = "b7ad6b7169203331";

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn attribute<'s>(span: &'s Span, key: &str) -> Option<&'s str> {
    match span
        .attributes
        .iter()
        .find(|pair| pair.key == key)?
        .value
        .as_ref()?
        .value
        .as_ref()?
    {
        Value::StringValue(text) => Some(text),
        _ => None,
    }
}

#[test]
fn one_trace_spans_all_processes() {
    let database = Database::postgres(
        "package a\n--%suite\n\n--%beforeall\nprocedure set_up;\n
         --%context\n--%name(part)\n\n--%beforeeach\nprocedure each_test;\n\n--%test\nprocedure good;\n\n--%endcontext\n
         --%test\nprocedure bad; => fail\n\n--%test\n--%disabled\nprocedure off;
         package b\n--%suite\n--%tags(exclusive)\n\n--%test\nprocedure alone;",
    );
    let collector = Collector::start();
    let workspace = Workspace::new()
        .with("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.url)
        .with("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc");
    let mut farm = Farm::start_in(
        workspace.with("TRACEPARENT", &format!("00-{TRACE}-{JOB}-01")),
        "",
    );
    let agent = farm.agent(&database, "agent", 2, "");
    farm.start_run("").wait().exits(1);
    for process in [agent, farm.coordinator.take().unwrap()] {
        process.signal(Signal::SIGTERM);
        process.wait().exits(0);
    }

    let spans = collector.spans.lock().unwrap();
    assert!(spans.iter().all(|span| hex(&span.trace_id) == TRACE));
    let parent = |span: &Span| {
        spans
            .iter()
            .find(|other| other.span_id == span.parent_span_id)
            .map_or(hex(&span.parent_span_id), |other| other.name.clone())
    };
    let mut links: Vec<String> = spans
        .iter()
        .map(|span| format!("{} > {}", parent(span), span.name))
        .collect();
    links.sort();
    let expected = [
        &format!("{JOB} > run"),
        "context a.part > test a.part.good",
        "queued a > wait for locks",
        "run > target default",
        "suite a > beforeall set_up",
        "suite a > context a.part",
        "suite a > test a.bad",
        "suite a > test a.off",
        "suite b > test b.alone",
        "target default > discovery",
        "target default > queued a",
        "target default > queued b",
        "target default > unit a",
        "target default > unit b",
        "test a.part.good > beforeeach each_test",
        "unit a > suite a",
        "unit b > suite b",
    ];
    // On a busy machine, merely asking for the database's locks can take long enough to show.
    links.retain(|link| !link.ends_with("wait for database locks"));
    assert_eq!(links, expected);

    let mut failed: Vec<&str> = spans
        .iter()
        .filter(|span| span.status.as_ref().is_some_and(|status| status.code == 2))
        .map(|span| span.name.as_str())
        .collect();
    failed.sort_unstable();
    assert_eq!(failed, ["run", "suite a", "test a.bad", "unit a"]);
    let bad = spans.iter().find(|span| span.name == "test a.bad").unwrap();
    assert_eq!(
        [
            "test.case.name",
            "test.case.result.status",
            "db.system.name"
        ]
        .map(|key| attribute(bad, key).unwrap()),
        ["a.bad", "fail", "postgresql"]
    );

    let names: Vec<String> = collector
        .metrics
        .lock()
        .unwrap()
        .iter()
        .map(|metric| metric.name.clone())
        .collect();
    for name in [
        "utgrid.test.results",
        "utgrid.test.duration",
        "utgrid.unit.queue_time",
        "utgrid.queue.depth",
        "utgrid.agents.busy",
    ] {
        assert!(
            names.iter().any(|found| found == name),
            "{name} is not among {names:?}"
        );
    }
}

#[test]
fn http_export_needs_no_certificates_and_is_flushed_at_exit() {
    let database = Database::postgres(&suite("a", "", &["", "1th(fail)"]));
    let collector = Collector::start();
    let workspace = Workspace::on(&database)
        .with("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.url)
        .with("OTEL_EXPORTER_OTLP_PROTOCOL", "http/protobuf")
        .with("SSL_CERT_FILE", "missing.pem")
        .with("SSL_CERT_DIR", "missing");
    workspace.run("--retries 1").exits(0);
    let tests = || {
        collector
            .spans
            .lock()
            .unwrap()
            .iter()
            .filter(|span| span.name.starts_with("test "))
            .count()
    };
    assert_eq!(tests(), 3);
    assert!(
        collector
            .metrics
            .lock()
            .unwrap()
            .iter()
            .any(|metric| metric.name == "utgrid.unit.retries")
    );
    workspace.with("OTEL_SDK_DISABLED", "true").run("").exits(0);
    assert_eq!(tests(), 3);
}

#[test]
fn a_collector_that_never_answers_does_not_fail_the_run() {
    let database = Database::postgres(&suite("a", "", &[""]));
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for protocol in ["grpc", "http/protobuf"] {
        let workspace = Workspace::on(&database).with(
            "OTEL_EXPORTER_OTLP_ENDPOINT",
            &format!("http://{}", mute.local_addr().unwrap()),
        );
        // With the exporter's own limit out of reach, only utgrid's can end the wait.
        workspace
            .with("OTEL_EXPORTER_OTLP_PROTOCOL", protocol)
            .with("OTEL_EXPORTER_OTLP_TIMEOUT", "900000")
            .run("")
            .exits(0)
            .says("did not take all telemetry");
    }
}
