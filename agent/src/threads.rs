//! Starting a named thread.

use std::thread;

/// The work is boxed, since each type of closure would bring its own copy of the code that starts a thread.
pub fn spawn(name: &str, work: Box<dyn FnOnce() + Send>) -> Result<(), String> {
    let started = thread::Builder::new().name(name.into()).spawn(work);
    started.map(drop).map_err(|error| format!("cannot start the {name} thread: {error}"))
}
