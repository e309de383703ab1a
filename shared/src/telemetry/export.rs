//! OTLP export, set up from the standard `OTEL_*` variables.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use opentelemetry::{KeyValue, global};
use opentelemetry_otlp::{ExporterBuildError, MetricExporter, SpanExporter, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::trace::{BatchConfigBuilder, BatchSpanProcessor, SdkTracerProvider};

/// Leaves room under the two seconds that a dead collector may cost.
const FLUSH_LIMIT: Duration = Duration::from_millis(1500);

/// Flushes when dropped. Must be started and dropped while a Tokio runtime is running.
#[derive(Default)]
pub struct Export {
    traces: Option<SdkTracerProvider>,
    metrics: Option<SdkMeterProvider>,
}

impl Export {
    /// A signal that cannot be set up is logged and left off: telemetry never fails a run.
    pub fn start() -> Self {
        let export = Export {
            traces: if_wanted("TRACES", traces),
            metrics: if_wanted("METRICS", metrics),
        };
        if let Some(provider) = &export.traces {
            global::set_tracer_provider(provider.clone());
            super::span::enable();
        }
        if let Some(provider) = &export.metrics {
            global::set_meter_provider(provider.clone());
        }
        export
    }
}

impl Drop for Export {
    fn drop(&mut self) {
        let deadline = Instant::now() + FLUSH_LIMIT;
        let (done, results) = mpsc::channel();
        if let Some(provider) = self.traces.take() {
            let done = done.clone();
            std::thread::spawn(move || done.send(provider.shutdown().is_ok()));
        }
        if let Some(provider) = self.metrics.take() {
            let done = done.clone();
            std::thread::spawn(move || done.send(provider.shutdown().is_ok()));
        }
        drop(done);
        loop {
            match results.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(true) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
                _ => {
                    return tracing::warn!(
                        "the OpenTelemetry collector did not take all telemetry; check the OTEL_* settings"
                    );
                }
            }
        }
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name)
        .ok()
        .filter(|value| !value.trim().is_empty())
}

fn if_wanted<T>(signal: &str, build: fn() -> Result<T, ExporterBuildError>) -> Option<T> {
    let wanted = match variable(&format!("OTEL_{signal}_EXPORTER")) {
        Some(exporters) => exporters
            .split(',')
            .any(|exporter| exporter.trim() == "otlp"),
        None => variable("OTEL_EXPORTER_OTLP_ENDPOINT")
            .or(variable(&format!("OTEL_EXPORTER_OTLP_{signal}_ENDPOINT")))
            .is_some(),
    };
    if !wanted
        || variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"))
    {
        return None;
    }
    // The error may quote the endpoint, and that may hold credentials.
    build()
        .map_err(|_| {
            tracing::warn!(
                "OpenTelemetry {} are off: the OTEL_EXPORTER_OTLP_* settings are not valid",
                signal.to_lowercase()
            )
        })
        .ok()
}

/// A client for an `http://` endpoint. The exporter's own would load the system's certificates, which
/// is slow, and fails where there are none.
fn plain_client(signal: &str) -> Option<reqwest::blocking::Client> {
    let setting = |name: &str| {
        variable(&format!("OTEL_EXPORTER_OTLP_{signal}_{name}"))
            .or(variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
    };
    let is_plain = setting("PROTOCOL").is_none_or(|protocol| protocol == "http/protobuf")
        && setting("ENDPOINT").is_none_or(|endpoint| endpoint.starts_with("http://"));
    let timeout = Duration::from_millis(
        setting("TIMEOUT")
            .and_then(|millis| millis.parse().ok())
            .unwrap_or(10_000),
    );
    let build = move || {
        reqwest::blocking::Client::builder()
            .tls_certs_only([])
            .timeout(timeout)
            .build()
            .ok()
    };
    // It may not be built inside a Tokio runtime.
    is_plain
        .then(|| std::thread::spawn(build).join().ok().flatten())
        .flatten()
}

fn resource() -> Resource {
    let builder = Resource::builder()
        .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || variable("OTEL_RESOURCE_ATTRIBUTES")
            .is_some_and(|attributes| attributes.contains("service.name="));
    if is_named {
        builder.build()
    } else {
        builder.with_service_name("utgrid").build()
    }
}

fn traces() -> Result<SdkTracerProvider, ExporterBuildError> {
    let mut batching = BatchConfigBuilder::default();
    if variable("OTEL_BSP_MAX_QUEUE_SIZE").is_none() {
        // Quick tests end spans faster than the default queue of 2,048 drains.
        batching = batching.with_max_queue_size(16_384);
    }
    let exporter = match plain_client("TRACES") {
        Some(client) => SpanExporter::builder()
            .with_http()
            .with_http_client(client)
            .build()?,
        None => SpanExporter::builder().build()?,
    };
    let processor = BatchSpanProcessor::builder(exporter)
        .with_batch_config(batching.build())
        .build();
    Ok(SdkTracerProvider::builder()
        .with_resource(resource())
        .with_span_processor(processor)
        .build())
}

fn metrics() -> Result<SdkMeterProvider, ExporterBuildError> {
    let exporter = match plain_client("METRICS") {
        Some(client) => MetricExporter::builder()
            .with_http()
            .with_http_client(client)
            .build()?,
        None => MetricExporter::builder().build()?,
    };
    Ok(SdkMeterProvider::builder()
        .with_resource(resource())
        .with_periodic_exporter(exporter)
        .build())
}
