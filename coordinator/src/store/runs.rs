//! Runs: a summary each, and their events in batches keyed by the last sequence number.

use std::time::Duration;

use prost::Message;
use utgrid_proto::{Event, EventBatch, RunStatus, RunSummary};
use utgrid_report::Report;
use utgrid_shared::clock::micros;
use utgrid_shared::limits::BATCH_BYTES;
use utgrid_shared::text::{batches, shorten};

use super::{Result, Store, StoreError, Table, encode};

/// sled rewrites a page's neighbours along with a record, so records stay small.
const RECORD_BYTES: usize = 64 << 10;

/// Which finished runs are kept. The default keeps all.
#[derive(Debug, Clone, Copy, Default)]
pub struct Retention {
    pub count: Option<usize>,
    pub age: Option<Duration>,
}

fn event_key(run_id: &str, sequence: u64) -> Vec<u8> {
    Table::Events.key([run_id.as_bytes(), &sequence.to_be_bytes()].concat())
}

impl Store {
    /// All or nothing survives a crash.
    pub fn append(
        &self,
        run_id: &str,
        events: Vec<Event>,
        summary: Option<&RunSummary>,
    ) -> Result<()> {
        let mut writes = sled::Batch::default();
        for events in batches(events, RECORD_BYTES, Event::encoded_len) {
            let last = events.last().map_or(0, |event| event.sequence);
            writes.insert(event_key(run_id, last), encode(&EventBatch { events }));
        }
        if let Some(summary) = summary {
            writes.insert(Table::Runs.key(run_id), encode(summary));
        }
        self.checked(self.db.apply_batch(writes))
    }

    /// The next events after `after` and up to `through`, about one message's worth.
    pub fn events(&self, run_id: &str, after: u64, through: u64) -> Result<Vec<Event>> {
        let (mut events, mut bytes) = (Vec::new(), 0);
        if after >= through {
            return Ok(events);
        }
        for record in self
            .db
            .range(event_key(run_id, after + 1)..=event_key(run_id, through))
            .values()
        {
            let record = self.checked(record)?;
            events.extend(
                self.decode::<EventBatch>(&record)?
                    .events
                    .into_iter()
                    .filter(|event| event.sequence > after),
            );
            bytes += record.len();
            if bytes >= BATCH_BYTES {
                break;
            }
        }
        if events
            .iter()
            .zip(after + 1..)
            .any(|(event, expected)| event.sequence != expected)
        {
            return Err(StoreError::Damaged {
                path: self.path.clone(),
                cause: format!("events of run {run_id} are missing"),
            });
        }
        Ok(events)
    }

    pub fn replay(&self, run_id: &str, mut on_event: impl FnMut(&Event)) -> Result<()> {
        let mut after = 0;
        loop {
            let events = self.events(run_id, after, u64::MAX)?;
            let Some(last) = events.last() else {
                return Ok(());
            };
            after = last.sequence;
            events.iter().for_each(&mut on_event);
        }
    }

    pub fn report(&self, run_id: &str) -> Result<Report> {
        let mut report = Report::default();
        self.replay(run_id, |event| drop(report.apply(event)))?;
        Ok(report)
    }

    pub fn summary(&self, run_id: &str) -> Result<Option<RunSummary>> {
        self.get(Table::Runs, run_id)
    }

    /// Newest first: an id starts with its time.
    pub fn summaries(&self) -> impl Iterator<Item = Result<RunSummary>> + '_ {
        self.db
            .scan_prefix(Table::Runs.key(""))
            .values()
            .rev()
            .map(|record| self.decode(&self.checked(record)?))
    }

    /// The id that `name` stands for: `last`, `last~N` for the Nth before that, or the start or end of an id.
    pub fn find_run(&self, name: &str) -> Result<String> {
        let wanted = name.trim().to_lowercase();
        let back = if wanted == "last" {
            Some(0)
        } else {
            wanted
                .strip_prefix("last~")
                .and_then(|back| back.parse().ok())
        };
        let mut found = Vec::new();
        for (position, summary) in self.summaries().enumerate() {
            let id = summary?.run_id;
            if back == Some(position) || id == wanted {
                return Ok(id);
            }
            if !wanted.is_empty() && (id.starts_with(&wanted) || id.ends_with(&wanted)) {
                found.push(id);
            }
        }
        let name = shorten(name, 100);
        match <[String; 1]>::try_from(found) {
            Ok([id]) => Ok(id),
            Err(found) if found.is_empty() => {
                Err(StoreError::UnknownRun(format!("there is no run `{name}`")))
            }
            Err(found) => Err(StoreError::UnknownRun(format!(
                "`{name}` fits {} runs; give more of the id",
                found.len()
            ))),
        }
    }

    /// Removes the finished runs that `retention` does not keep, and returns how many. The newest always stays.
    pub fn expire(&self, retention: Retention, now: u64) -> Result<usize> {
        if retention.count.is_none() && retention.age.is_none() {
            return Ok(0);
        }
        let mut finished = self.summaries().collect::<Result<Vec<_>>>()?;
        finished.retain(|run| run.status() != RunStatus::Running);
        // By their end: a long run is among the first to start, and its client still has to read it.
        finished.sort_by_key(|run| std::cmp::Reverse(run.started_at + run.duration));
        let is_old = |run: &RunSummary| {
            retention
                .age
                .is_some_and(|age| now.saturating_sub(run.started_at + run.duration) > micros(age))
        };
        let mut removed = 0;
        for (newer, run) in finished.iter().enumerate().skip(1) {
            if retention.count.is_some_and(|count| newer >= count) || is_old(run) {
                let mut removals = sled::Batch::default();
                removals.remove(Table::Runs.key(&run.run_id));
                for key in self.db.scan_prefix(Table::Events.key(&run.run_id)).keys() {
                    removals.remove(self.checked(key)?);
                }
                self.checked(self.db.apply_batch(removals))?;
                removed += 1;
            }
        }
        Ok(removed)
    }
}
