//! Stopping when the system asks.

use super::Stopper;

#[cfg(unix)]
pub fn stop_on_signals(stopper: Stopper) -> Result<(), String> {
    use signal_hook::{
        consts::{SIGINT, SIGTERM},
        iterator::Signals,
    };
    let mut signals = Signals::new([SIGTERM, SIGINT]).map_err(|error| format!("cannot catch signals: {error}"))?;
    super::spawn("signals", move || signals.forever().for_each(|_| stopper.stop()))
}

#[cfg(windows)]
pub fn stop_on_signals(stopper: Stopper) -> Result<(), String> {
    if std::env::var_os(crate::windows::supervisor::SUPERVISED).is_some() {
        return super::spawn("signals", move || {
            let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
            stopper.stop();
        });
    }
    ctrlc::set_handler(move || stopper.stop()).map_err(|error| format!("cannot catch Ctrl-C: {error}"))
}
