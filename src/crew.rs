//! Short tasks that borrow their inputs, run side by side if there are threads for them.
//!
//! How work is cut into tasks never depends on the threads, so results do not either.

/// Gives `task` of each item, in order. Within a [`Crew`], or any other pool of rayon's, its threads share the items.
pub(crate) fn map<T: Send, R: Send>(items: impl IntoIterator<Item = T>, task: impl Fn(T) -> R + Sync) -> Vec<R> {
    if rayon_core::current_thread_index().is_none() {
        return items.into_iter().map(task).collect();
    }
    let mut slots: Vec<_> = items.into_iter().map(|item| (Some(item), None)).collect();
    by_halves(&mut slots, &|(item, result)| *result = item.take().map(&task));
    slots.into_iter().filter_map(|(_, result)| result).collect()
}

fn by_halves<T: Send>(slots: &mut [T], task: &(dyn Fn(&mut T) + Sync)) {
    if slots.len() < 2 {
        return slots.iter_mut().for_each(task);
    }
    let (first, second) = slots.split_at_mut(slots.len() / 2);
    rayon_core::join(|| by_halves(first, task), || by_halves(second, task));
}

#[cfg(feature = "command")]
pub(crate) use threads::Crew;

#[cfg(feature = "command")]
mod threads {
    use std::sync::atomic::{AtomicBool, Ordering};
    use std::sync::{Mutex, TryLockError};
    use std::thread;
    use std::time::{Duration, Instant};

    use rayon_core::{ThreadPool, ThreadPoolBuilder, Yield};

    use crate::control::Lender;

    /// After this long without a task, the thread that has the work may be waiting for a core. The helper then frees
    /// its own between looks.
    const PATIENCE: Duration = Duration::from_micros(300);
    const NAP: Duration = Duration::from_micros(50);

    /// Threads for one piece of work at a time. They start when they are first needed.
    pub(crate) struct Crew {
        threads: usize,
        pool: Mutex<Option<ThreadPool>>,
    }

    impl Crew {
        pub fn new(threads: usize) -> Self {
            Self { threads, pool: Mutex::default() }
        }

        /// Runs `work` on the crew, or on this thread alone if the crew is taken or cannot be started.
        pub fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
            let mut pool = match self.pool.try_lock() {
                Ok(pool) => pool,
                Err(TryLockError::Poisoned(after_panic)) => after_panic.into_inner(),
                Err(TryLockError::WouldBlock) => return work(),
            };
            if pool.is_none() && self.threads > 1 {
                let builder = ThreadPoolBuilder::new().num_threads(self.threads);
                *pool = builder.thread_name(|index| format!("crew-{index}")).build().ok();
            }
            match &*pool {
                Some(pool) => pool.install(|| with_a_helper_awake(work)),
                None => work(),
            }
        }
    }

    impl Lender for Crew {
        fn run(&self, work: &mut (dyn FnMut() + Send)) {
            self.run(work);
        }
    }

    /// Waking a thread takes as long as a task does, so one of them looks out for tasks until `work` ends.
    fn with_a_helper_awake<R: Send>(work: impl FnOnce() -> R + Send) -> R {
        struct Done<'a>(&'a AtomicBool);
        impl Drop for Done<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Relaxed);
            }
        }
        let is_done = AtomicBool::new(false);
        let done = Done(&is_done);
        let work = move || {
            let _done = done;
            work()
        };
        // The oldest task is stolen first, so the thread that has `work` never takes this one while it waits.
        let look_out = || {
            let mut last_task = Instant::now();
            while !is_done.load(Ordering::Relaxed) {
                match rayon_core::yield_now() {
                    Some(Yield::Executed) => last_task = Instant::now(),
                    _ if last_task.elapsed() < PATIENCE => thread::yield_now(),
                    _ => thread::sleep(NAP),
                }
            }
        };
        rayon_core::join(work, look_out).0
    }
}

#[cfg(all(test, feature = "command"))]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn tasks_run_side_by_side_and_keep_their_order_even_after_a_panic() {
        let crew = Crew::new(3);
        assert!(catch_unwind(AssertUnwindSafe(|| crew.run(|| map(0..9, |item| assert!(item < 7))))).is_err());
        let all = Barrier::new(3);
        let squares = |item: usize| {
            all.wait();
            crew.run(|| item * item)
        };
        assert_eq!(crew.run(|| map(1..4, squares)), [1, 4, 9]);
    }
}
