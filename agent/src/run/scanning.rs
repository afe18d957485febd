//! The thread that runs the costly collectors, so that one which hangs cannot make a live host look dead.

use std::{
    sync::mpsc::{self, Receiver, SyncSender},
    time::Duration,
};

use cairn_protocol::report::Report;

use crate::threads::spawn;

pub struct Scans {
    orders: SyncSender<()>,
    results: Receiver<Report>,
    is_overdue: bool,
}

impl Scans {
    pub fn start(mut scan: Box<dyn FnMut() -> Report + Send>) -> Result<Self, String> {
        let ((orders, ordered), (finished, results)) = (mpsc::sync_channel(1), mpsc::sync_channel(1));
        spawn("scanner", Box::new(move || ordered.iter().for_each(|()| drop(finished.send(scan())))))?;
        Ok(Self { orders, results, is_overdue: false })
    }

    /// `None` if the scan takes too long, and at once while an earlier one does.
    pub fn run(&mut self, patience_ms: i64) -> Option<Report> {
        if self.is_overdue {
            return None;
        }
        let _ = self.orders.send(());
        self.receive(patience_ms)
    }

    pub fn is_overdue(&self) -> bool {
        self.is_overdue
    }

    /// The result of an overdue scan, if it has ended or does within this time.
    pub fn late_result(&mut self, patience_ms: i64) -> Option<Report> {
        if self.is_overdue { self.receive(patience_ms) } else { None }
    }

    fn receive(&mut self, patience_ms: i64) -> Option<Report> {
        let result = self.results.recv_timeout(Duration::from_millis(patience_ms.unsigned_abs())).ok();
        self.is_overdue = result.is_none();
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hung_scan_is_not_waited_for_or_repeated_and_its_result_comes_late() {
        let (release, released) = mpsc::channel();
        let scan = move || Report { host: released.recv().ok(), ..Report::default() };
        let mut scans = Scans::start(Box::new(scan)).unwrap();
        assert!(scans.run(1).is_none() && scans.run(600_000).is_none() && scans.late_result(0).is_none());
        ["late", "next"].into_iter().for_each(|host| release.send(host.to_owned()).unwrap());
        let late = scans.late_result(600_000).unwrap();
        assert_eq!([late.host.unwrap(), scans.run(600_000).unwrap().host.unwrap()], ["late", "next"]);
    }
}
