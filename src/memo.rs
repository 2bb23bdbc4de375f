//! Prepared forms, built on first use and kept with what they were prepared from.

use std::any::{Any, TypeId};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// Something worth keeping, which knows how much memory it holds.
pub(crate) trait Prepared: Any + Send + Sync {
    fn bytes(&self) -> usize;
}

impl<T: Prepared> Prepared for Option<T> {
    fn bytes(&self) -> usize {
        self.as_ref().map_or(0, T::bytes)
    }
}

/// At most one value of each type. Threads that want the same value wait for one of them to build it.
#[derive(Debug, Default)]
pub(crate) struct Memo {
    slots: Mutex<Vec<Arc<Slot>>>,
}

#[derive(Debug)]
struct Slot {
    kind: TypeId,
    key: u64,
    value: OnceLock<Arc<dyn Any + Send + Sync>>,
    bytes: AtomicUsize,
}

impl Memo {
    pub fn get<T: Prepared>(&self, build: impl FnOnce() -> T) -> Arc<T> {
        self.get_keyed(0, build)
    }

    /// The value that depends on `key`. It replaces one that was built for another key.
    pub fn get_keyed<T: Prepared>(&self, key: u64, build: impl FnOnce() -> T) -> Arc<T> {
        let slot = self.slot(TypeId::of::<T>(), key);
        let value = slot.value.get_or_init(|| {
            let value = build();
            slot.bytes.store(value.bytes(), Ordering::Relaxed);
            Arc::new(value)
        });
        Arc::clone(value).downcast().expect("a slot holds the type that it is filed under")
    }

    pub fn bytes(&self) -> usize {
        self.slots().iter().map(|slot| slot.bytes.load(Ordering::Relaxed)).sum()
    }

    fn slot(&self, kind: TypeId, key: u64) -> Arc<Slot> {
        let mut slots = self.slots();
        if let Some(slot) = slots.iter().find(|slot| slot.kind == kind && slot.key == key) {
            return Arc::clone(slot);
        }
        slots.retain(|slot| slot.kind != kind);
        let slot = Arc::new(Slot { kind, key, value: OnceLock::new(), bytes: AtomicUsize::new(0) });
        slots.push(Arc::clone(&slot));
        slot
    }

    fn slots(&self) -> MutexGuard<'_, Vec<Arc<Slot>>> {
        self.slots.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
