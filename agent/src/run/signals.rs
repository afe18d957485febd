//! Stopping when the system asks.

use super::Stopper;
use crate::threads::spawn;

#[cfg(unix)]
pub fn stop_on_signals(stopper: Stopper) -> Result<(), String> {
    use signal_hook::{
        consts::{SIGINT, SIGTERM},
        iterator::Signals,
    };
    let mut signals = Signals::new([SIGTERM, SIGINT]).map_err(|error| format!("cannot catch signals: {error}"))?;
    spawn("signals", Box::new(move || signals.forever().for_each(|_| stopper.stop())))
}

#[cfg(windows)]
pub fn stop_on_signals(stopper: Stopper) -> Result<(), String> {
    if std::env::var_os(crate::windows::supervisor::SUPERVISED).is_some() {
        let wait = move || {
            let said = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
            super::reboot::IS_SHUTTING_DOWN
                .store(said.is_ok_and(|bytes| bytes > 0), std::sync::atomic::Ordering::SeqCst);
            stopper.stop();
        };
        return spawn("signals", Box::new(wait));
    }
    ctrlc::set_handler(move || stopper.stop()).map_err(|error| format!("cannot catch Ctrl-C: {error}"))
}
