//! Keeps a store from growing without bound.

use std::sync::{PoisonError, TryLockError};
use std::time::Duration;

use utgrid_proto::{PackageHistory, RunStatus, RunSummary};
use utgrid_shared::clock::micros;

use super::error::io_error;
use super::tables::Tables;
use super::{Result, Store, Table, folder};

const DAY: u64 = 86_400_000_000;
/// A cached schema that was not used for this long may well be of a database that is gone.
const CACHE_AGE: u64 = 30 * DAY;
const HISTORY_AGE: u64 = 365 * DAY;
/// Below this, sled's own segments are most of the size.
const SMALLEST_TO_COMPACT: u64 = 4 << 20;

/// Which finished runs are kept. The default keeps all.
#[derive(Debug, Clone, Copy, Default)]
pub struct Retention {
    pub count: Option<usize>,
    pub age: Option<Duration>,
}

fn ended_at(run: &RunSummary) -> u64 {
    run.started_at.saturating_add(run.duration)
}

impl Store {
    /// Removes the finished runs that `retention` does not keep, and returns how many. The newest always
    /// stays. With them go the cached schemas that none of the others used, and the disk space.
    pub fn expire(&self, retention: Retention, now: u64) -> Result<usize> {
        let _no_export = match self.inner.exporting.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(0),
            guard => guard,
        };
        let mut unused_since = now.saturating_sub(CACHE_AGE);
        let mut removed = 0;
        let is_bounded = retention.count.is_some() || retention.age.is_some();
        if is_bounded {
            let mut runs = self.summaries().collect::<Result<Vec<_>>>()?;
            // By their end: a long run is among the first to start, and its client still has to read it.
            runs.sort_by_key(|run| std::cmp::Reverse(ended_at(run)));
            let (mut kept, mut oldest_start) = (0, now);
            for run in &runs {
                let is_old = retention
                    .age
                    .is_some_and(|age| now.saturating_sub(ended_at(run)) > micros(age));
                let is_surplus = retention.count.is_some_and(|count| kept >= count);
                let is_finished = run.status() != RunStatus::Running;
                if is_finished && kept > 0 && (is_old || is_surplus) {
                    self.remove_run(&run.run_id)?;
                    removed += 1;
                } else {
                    kept += usize::from(is_finished);
                    oldest_start = oldest_start.min(run.started_at);
                }
            }
            if removed > 0 {
                unused_since = unused_since.max(oldest_start);
            }
        }
        let dropped_schemas = self.expire_cache(unused_since, now)?;
        if is_bounded {
            self.expire_history(now.saturating_sub(HISTORY_AGE))?;
        }
        if removed + dropped_schemas > 0 {
            self.compact()?;
        }
        Ok(removed)
    }

    fn remove_run(&self, run_id: &str) -> Result<()> {
        let mut removals = sled::Batch::default();
        removals.remove(Table::Runs.key(run_id));
        for (key, _) in self.records(Table::Events, run_id)? {
            removals.remove(Table::Events.key(key));
        }
        self.checked(self.tables().of(Table::Runs).apply_batch(removals))?;
        self.flush()?;
        self.remove_overflow(run_id);
        Ok(())
    }

    fn expire_cache(&self, unused_since: u64, now: u64) -> Result<usize> {
        let mut dropped = 0;
        for (key, time) in self.records(Table::CacheUses, "")? {
            if time.as_ref().try_into().map_or(now, u64::from_be_bytes) < unused_since {
                self.remove(Table::Cache, &key)?;
                self.remove(Table::CacheUses, &key)?;
                dropped += 1;
            }
        }
        Ok(dropped)
    }

    fn expire_history(&self, learned_before: u64) -> Result<()> {
        for (key, record) in self.records(Table::History, "")? {
            if (1..learned_before).contains(&self.decode::<PackageHistory>(&record)?.learned_at) {
                self.remove(Table::History, &key)?;
            }
        }
        Ok(())
    }

    /// sled never shrinks its file by much, so one that is mostly dead records is written anew.
    pub fn compact(&self) -> Result<()> {
        let size = self.checked(self.tables().size_on_disk())?;
        if size < SMALLEST_TO_COMPACT || !self.checked(self.tables().holds_less_than(size / 8))? {
            return Ok(());
        }
        self.raise_format()?;
        let path = self.path();
        let mut tables = self
            .inner
            .tables
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        let fresh = self.checked(Tables::open(&folder::next_sled(path)?))?;
        self.checked(tables.copy_to(&fresh))?;
        self.checked(fresh.sync())?;
        fresh.sync_names().map_err(io_error(path))?;
        folder::switch_to_next_sled(path)?;
        *tables = fresh;
        folder::remove_other_sleds(path)
    }
}
