//! Admission, workers, deadlines, cache and metrics, shared by every transport.
