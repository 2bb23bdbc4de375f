//! One seeded check of every kernel against a naive twin.
