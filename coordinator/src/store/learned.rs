//! What saves later runs work: the annotation cache, and each package's durations and commits.

use std::collections::HashMap;

use utgrid_proto::{CachedPackage, CachedSchema, DatabaseInfo, PackageHistory};
use utgrid_shared::annotation::PARSER_VERSION;
use utgrid_shared::tree::Tree;

use super::{Result, Store, Table};

/// By [`package_key`].
pub type Learned = HashMap<String, PackageHistory>;

/// Without its suitepath, so that moving a package loses nothing.
pub fn package_key(tree: &Tree, package: usize) -> String {
    format!("{}.{}", tree.owner(package), tree.node(package).name)
}

#[derive(Debug, Clone, Copy)]
pub struct CacheKey<'a> {
    pub database: &'a DatabaseInfo,
    /// Upper case.
    pub schema: &'a str,
}

impl CacheKey<'_> {
    fn text(&self) -> String {
        format!(
            "{}\0{}\0{}",
            self.database.id, self.schema, self.database.visibility
        )
    }
}

impl Store {
    /// Empty where another version of the parser wrote it.
    pub fn cached_packages(&self, key: CacheKey<'_>) -> Result<Vec<CachedPackage>> {
        let cached = self.get::<CachedSchema>(Table::Cache, &key.text())?;
        Ok(cached
            .filter(|cached| cached.parser == PARSER_VERSION)
            .map(|cached| cached.packages)
            .unwrap_or_default())
    }

    /// Gives the packages back.
    pub fn cache_packages(
        &self,
        key: CacheKey<'_>,
        packages: Vec<CachedPackage>,
    ) -> Result<Vec<CachedPackage>> {
        let cached = CachedSchema {
            parser: PARSER_VERSION.to_owned(),
            packages,
        };
        self.put(Table::Cache, &key.text(), &cached)
            .map(|()| cached.packages)
    }

    /// Drops the cache of the schemas that `is_meant`, given database id and schema. Returns how many.
    pub fn purge_cache(&self, is_meant: impl Fn(&str, &str) -> bool) -> Result<usize> {
        self.remove_where(Table::Cache, |key| {
            let mut parts = key.split('\0');
            is_meant(
                parts.next().unwrap_or_default(),
                parts.next().unwrap_or_default(),
            )
        })
    }

    /// Forgets durations and commits. Returns of how many packages.
    pub fn purge_history(&self) -> Result<usize> {
        self.remove_where(Table::History, |_| true)
    }

    fn remove_where(&self, table: Table, is_meant: impl Fn(&str) -> bool) -> Result<usize> {
        let prefix = table.key("");
        let mut removed = 0;
        for key in self.tree(table).scan_prefix(&prefix).keys() {
            let key = self.checked(key)?;
            if is_meant(&String::from_utf8_lossy(&key[prefix.len()..])) {
                self.checked(self.tree(table).remove(key))?;
                removed += 1;
            }
        }
        Ok(removed)
    }

    pub fn learned(&self, target: &str) -> Result<Learned> {
        let prefix = Table::History.key(format!("{target}\0"));
        let entry = |record| {
            let (key, value): (sled::IVec, sled::IVec) = self.checked(record)?;
            Ok((
                String::from_utf8_lossy(&key[prefix.len()..]).into_owned(),
                self.decode(&value)?,
            ))
        };
        self.db.scan_prefix(&prefix).map(entry).collect()
    }

    /// Newer durations replace older ones; a commit is never forgotten.
    pub fn learn(&self, target: &str, package: &str, lesson: PackageHistory) -> Result<()> {
        let key = format!("{target}\0{package}");
        let mut known: PackageHistory = self.get(Table::History, &key)?.unwrap_or_default();
        known.durations.extend(lesson.durations);
        known.commits |= lesson.commits;
        self.put(Table::History, &key, &known)
    }
}
