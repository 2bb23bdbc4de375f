//! Prepared codes, found again by the bytes that described them.

use std::ops::Deref;
use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::{Codes, Result};

/// Weights count in these, since they have 32 bits. An entry's bookkeeping takes about one.
const UNIT: usize = 1024;

pub(super) struct CodeCache(Cache<blake3::Hash, Entry>);

#[derive(Clone)]
struct Entry {
    codes: Codes,
    weight: u32,
}

/// Codes in use. Detection prepares further forms inside them, so they are weighed again when the lease ends.
pub(crate) struct Lease {
    cache: Arc<CodeCache>,
    key: blake3::Hash,
    entry: Entry,
    pub(super) hit: bool,
}

impl CodeCache {
    pub fn new(bytes: usize) -> Arc<Self> {
        let cache = Cache::builder()
            .max_capacity((bytes / UNIT) as u64)
            .weigher(|_, entry: &Entry| entry.weight)
            // The default policy would turn new codes away in favour of once popular ones.
            .eviction_policy(EvictionPolicy::lru());
        Arc::new(Self(cache.build()))
    }

    /// The codes that `description` stands for. The hash is cryptographic, so no client can plant codes for another.
    pub fn lease(self: &Arc<Self>, description: &[u8], build: impl FnOnce() -> Result<Codes>) -> Result<Lease> {
        let key = blake3::hash(description);
        let (entry, hit) = match self.0.get(&key) {
            Some(entry) => (entry, true),
            None => (Entry { codes: build()?, weight: 0 }, false),
        };
        Ok(Lease { cache: Arc::clone(self), key, entry, hit })
    }

    pub fn bytes(&self) -> usize {
        self.0.weighted_size() as usize * UNIT
    }
}

impl Deref for Lease {
    type Target = Codes;

    fn deref(&self) -> &Codes {
        &self.entry.codes
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        // Codes that change with every frame are used once.
        if self.frames().is_some() {
            return;
        }
        let weight = u32::try_from(self.bytes().div_ceil(UNIT) + 1).unwrap_or(u32::MAX);
        if weight != self.entry.weight {
            self.cache.0.insert(self.key, Entry { codes: self.entry.codes.clone(), weight });
            // Eviction otherwise waits for dozens of writes, each of which may be large.
            self.cache.0.run_pending_tasks();
        }
    }
}
