//! Spans with an explicit parent, which cost nothing while tracing is off.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use opentelemetry::global::{self, BoxedTracer};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{SpanBuilder, Status, TraceContextExt};
use opentelemetry::{Context, KeyValue, Value};
use opentelemetry_sdk::propagation::TraceContextPropagator;

use crate::text::head;

static TRACER: OnceLock<BoxedTracer> = OnceLock::new();

pub(super) fn enable() {
    TRACER.get_or_init(|| global::tracer("utgrid"));
}

/// Ends when dropped.
#[derive(Debug, Default)]
pub struct Span {
    context: Context,
}

impl Span {
    /// Stands for a span of another process. With an empty or invalid `traceparent`, children start a new trace.
    pub fn remote(traceparent: &str) -> Self {
        let carrier = HashMap::from([("traceparent".to_owned(), traceparent.to_owned())]);
        Span {
            context: TraceContextPropagator::new().extract_with_context(&Context::new(), &carrier),
        }
    }

    pub fn child(&self, name: impl FnOnce() -> String) -> Span {
        self.child_since(Duration::ZERO, name)
    }

    /// A child that began `ago`. While tracing is off it passes its parent's context on.
    pub fn child_since(&self, ago: Duration, name: impl FnOnce() -> String) -> Span {
        let Some(tracer) = TRACER.get() else {
            return Span {
                context: self.context.clone(),
            };
        };
        let now = SystemTime::now();
        let builder =
            SpanBuilder::from_name(name()).with_start_time(now.checked_sub(ago).unwrap_or(now));
        Span {
            context: Context::new().with_span(builder.start_with_context(tracer, &self.context)),
        }
    }

    pub fn set<V: Into<Value>>(&self, key: &'static str, value: impl FnOnce() -> V) {
        if TRACER.get().is_some() {
            self.context
                .span()
                .set_attribute(KeyValue::new(key, value()));
        }
    }

    pub fn fail(&self, why: &str) {
        self.context
            .span()
            .set_status(Status::error(head(why, 1000).to_owned()));
    }

    /// Empty when there is no trace.
    pub fn traceparent(&self) -> String {
        let mut carrier = HashMap::new();
        TraceContextPropagator::new().inject_context(&self.context, &mut carrier);
        carrier.remove("traceparent").unwrap_or_default()
    }
}
