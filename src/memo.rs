//! Prepared forms, built on first use and kept with what they were prepared from.

use std::any::{Any, TypeId};
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// Something worth keeping, which knows how much memory it holds now. It must not hold what it is kept with.
pub(crate) trait Prepared: Any + Send + Sync {
    fn bytes(&self) -> usize;
}

impl<T: Prepared> Prepared for Option<T> {
    fn bytes(&self) -> usize {
        self.as_ref().map_or(0, T::bytes)
    }
}

/// At most one value of each type. Threads that want the same value wait for one of them to build it.
#[derive(Default)]
pub(crate) struct Memo {
    slots: Mutex<Vec<Arc<Slot>>>,
}

struct Slot {
    kind: TypeId,
    key: Box<[u64]>,
    value: OnceLock<Arc<dyn Prepared>>,
}

impl Memo {
    pub fn get<T: Prepared>(&self, build: impl FnOnce() -> T) -> Arc<T> {
        self.get_keyed(&[], build)
    }

    /// The value that depends on `key`. It replaces one that was built for another key.
    pub fn get_keyed<T: Prepared>(&self, key: &[u64], build: impl FnOnce() -> T) -> Arc<T> {
        let slot = self.slot(TypeId::of::<T>(), key);
        let value = slot.value.get_or_init(|| Arc::new(build()));
        let value: Arc<dyn Any + Send + Sync> = value.clone();
        value.downcast().expect("a slot holds the type that it is filed under")
    }

    pub fn bytes(&self) -> usize {
        let bytes = |slot: &Arc<Slot>| size_of_val(&*slot.key) + slot.value.get().map_or(0, |value| value.bytes());
        self.slots().iter().map(bytes).sum()
    }

    fn slot(&self, kind: TypeId, key: &[u64]) -> Arc<Slot> {
        let mut slots = self.slots();
        if let Some(slot) = slots.iter().find(|slot| slot.kind == kind && *slot.key == *key) {
            return Arc::clone(slot);
        }
        slots.retain(|slot| slot.kind != kind);
        let slot = Arc::new(Slot { kind, key: key.into(), value: OnceLock::new() });
        slots.push(Arc::clone(&slot));
        slot
    }

    fn slots(&self) -> MutexGuard<'_, Vec<Arc<Slot>>> {
        self.slots.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Memo {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Memo").field("bytes", &self.bytes()).finish()
    }
}
