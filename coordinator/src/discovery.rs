//! Discovery with the store as its cache.

use utgrid_proto::CachedPackage;

pub use crate::planning::discovery::{Ask, Discovery, DiscoveryError};
use crate::planning::discovery::{Cache, CacheKey};
use crate::store::Store;

impl<'a> Discovery<'a> {
    pub fn new(ask: Ask<'a>, cache: Option<&'a Store>) -> Self {
        Discovery::with_cache(ask, cache.map(|store| store as &dyn Cache))
    }
}

impl Cache for Store {
    fn read(&self, key: CacheKey<'_>) -> Result<Vec<CachedPackage>, DiscoveryError> {
        Ok(self.cached_packages(key)?)
    }

    fn write(
        &self,
        key: CacheKey<'_>,
        packages: Vec<CachedPackage>,
    ) -> Result<Vec<CachedPackage>, DiscoveryError> {
        Ok(self.cache_packages(key, packages)?)
    }
}
