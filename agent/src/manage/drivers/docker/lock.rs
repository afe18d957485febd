//! A lock for each container, which keeps a command and the reconciler from changing it at the same time. A restart in
//! the middle of a replacement would leave two containers writing to one volume.

use std::sync::{Condvar, Mutex, PoisonError};

use crate::threads::lock;

static TAKEN: Mutex<Vec<String>> = Mutex::new(Vec::new());
static FREED: Condvar = Condvar::new();

pub struct ContainerLock(String);

impl ContainerLock {
    /// Waits only for work on the container of this name.
    pub fn take(container: String) -> Self {
        let waited = FREED.wait_while(lock(&TAKEN), |taken| taken.contains(&container));
        waited.unwrap_or_else(PoisonError::into_inner).push(container.clone());
        Self(container)
    }
}

impl Drop for ContainerLock {
    fn drop(&mut self) {
        lock(&TAKEN).retain(|name| *name != self.0);
        FREED.notify_all();
    }
}
