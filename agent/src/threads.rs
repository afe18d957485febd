//! Starting a named thread, and taking a lock.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    thread,
};

/// The work is boxed, since each type of closure would bring its own copy of the code that starts a thread.
pub fn spawn(name: &str, work: Box<dyn FnOnce() + Send>) -> Result<(), String> {
    let started = thread::Builder::new().name(name.into()).spawn(work);
    started.map(drop).map_err(|error| format!("cannot start the {name} thread: {error}"))
}

/// Takes the lock even if a thread has panicked with it, so that one failure does not spread to the other threads.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
