//! The secret that admits a client.

/// An API key. Only its hash is kept, so there is nothing to log by mistake.
#[derive(Clone, Copy)]
pub(crate) struct ApiKey(blake3::Hash);

impl ApiKey {
    pub fn new(key: &[u8]) -> Self {
        Self(blake3::hash(key))
    }

    /// BLAKE3 hashes compare in constant time, and their length says nothing of the key's.
    pub(super) fn admits(&self, presented: &[u8]) -> bool {
        self.0 == blake3::hash(presented)
    }
}
