//! Carries out `undo` and `reset`, which a person runs on the host. They need no hub and no signature.

use cairn_protocol::{Timestamp, desired::Published};

use super::Reconciler;
use crate::{
    log,
    manage::{
        driver::no_salt,
        records::requests::{Answer, RequestFile, RequestKind},
        undo::cover,
    },
};

impl Reconciler {
    /// Carries out the request that waits, and finishes each undo that was cut short. `on_progress` is told before a
    /// guest is stopped.
    pub fn serve(
        &mut self,
        request_file: &RequestFile,
        wanted: Option<&Published>,
        now: Timestamp,
        on_progress: &dyn Fn(&str),
    ) {
        let request = request_file.waiting();
        let mut answer = request.as_ref().map(|request| match &request.kind {
            RequestKind::Undo { guest, to } => self.undo.begin(guest, *to).map(|()| String::new()),
            RequestKind::Reset { guest } => self.reset_locally(guest),
            RequestKind::Backup { .. } => Err("that is not about a guest".into()),
        });
        if request.is_some() {
            request_file.clear();
        }
        for name in self.undo.underway() {
            on_progress(&name);
            let outcome = self.finish_undo(&name, wanted, now).map_err(|fault| format!("{name}: {fault}"));
            match request.as_ref().map(|request| &request.kind) {
                Some(RequestKind::Undo { guest, .. }) if *guest == name => answer = Some(outcome),
                _ => outcome.map_or_else(|fault| log::warn(&fault), |account| log::info(&account)),
            }
        }
        request.zip(answer).into_iter().for_each(|(request, answer)| request_file.answer(&request, &answer));
    }

    fn finish_undo(&mut self, name: &str, wanted: Option<&Published>, now: Timestamp) -> Answer {
        let assessment = self.observe(&no_salt());
        let at = self.drivers.iter().position(|driver| !cover::of_guest(&**driver, name).is_empty());
        if let (None, Some((_, fault))) = (at, assessment.failures.first()) {
            return Err(format!("{fault}. The agent goes on trying"));
        }
        let driver = self.drivers.get_mut(at.unwrap_or(0)).ok_or("this agent manages no guests")?;
        let spec = wanted.and_then(|wanted| wanted.state.guest(name));
        let account =
            self.undo.finish(name, assessment.guest(name), spec, (&mut **driver, &mut self.data_history), now);
        // Hold the spec that is in force now, so that one which the hub sends a moment later counts as a change.
        wanted.into_iter().for_each(|wanted| self.undo.follow(&wanted.state.guests, &|_| false));
        self.undo.save();
        self.observe(&no_salt());
        self.data_history.save();
        account
    }

    fn reset_locally(&mut self, name: &str) -> Answer {
        if self.undo.abandon(name)? {
            self.data_history.give_up(name);
            return Ok(format!("The undo of {name} is given up, and it may start on whatever it has now.\n"));
        }
        let assessment = self.observe(&no_salt());
        if let Some((_, fault)) = assessment.failures.first() {
            return Err(fault.clone());
        }
        let whole = self.data_history.loss_of_whole(name);
        let loss = if assessment.guest(name).is_some() { assessment.loss(name) } else { whole.as_ref() };
        let lost = loss.ok_or_else(|| format!("{name} has lost no data, so there is nothing to do without"))?;
        let account = format!("{name} may start afresh, without {}. Its backups stay.\n", lost.what.join(" and "));
        self.data_history.give_up(name);
        Ok(account)
    }
}
