//! The contract: requests and replies, and their validation into library types.
