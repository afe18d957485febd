//! What a person on the host can have done to a guest, with no hub and no signature: `undo` and `reset`.

use cairn_protocol::{Timestamp, desired::Published};

use super::{Reconciler, assessment::spec_of};
use crate::{
    log,
    manage::{
        driver::no_salt,
        records::requests::{Answer, Slot, Wish},
        undo::cover,
    },
};

impl Reconciler {
    /// Carries out the request that waits, and finishes each undo that was cut short. `on_progress` is told before a
    /// guest is stopped.
    pub fn serve(&mut self, slot: &Slot, wanted: Option<&Published>, now: Timestamp, on_progress: &dyn Fn(&str)) {
        let request = slot.waiting();
        let mut answer = request.as_ref().map(|request| match &request.wish {
            Wish::Undo { guest, to } => self.undo.begin(guest, *to).map(|()| String::new()),
            Wish::Reset { guest } => self.reset_by_hand(guest),
            Wish::Backup { .. } => Err("that is not about a guest".into()),
        });
        if request.is_some() {
            slot.clear();
        }
        for name in self.undo.underway() {
            on_progress(&name);
            let outcome = self.finish_undo(&name, wanted, now).map_err(|fault| format!("{name}: {fault}"));
            match request.as_ref().map(|request| &request.wish) {
                Some(Wish::Undo { guest, .. }) if *guest == name => answer = Some(outcome),
                _ => outcome.map_or_else(|fault| log::warn(&fault), |account| log::info(&account)),
            }
        }
        request.zip(answer).into_iter().for_each(|(request, answer)| slot.answer(&request, &answer));
    }

    fn finish_undo(&mut self, name: &str, wanted: Option<&Published>, now: Timestamp) -> Answer {
        let survey = self.observe(&no_salt());
        let at = self.drivers.iter().position(|driver| !cover::of_guest(&**driver, name).is_empty());
        if let (None, Some((_, fault))) = (at, survey.failures.first()) {
            return Err(format!("{fault}. The agent goes on trying"));
        }
        let driver = self.drivers.get_mut(at.unwrap_or(0)).ok_or("this agent manages no guests")?;
        let spec = wanted.and_then(|wanted| spec_of(&wanted.state, name));
        let account = self.undo.finish(name, survey.guest(name), spec, (&mut **driver, &mut self.roster), now);
        // The spec that is held is the one in force now, and not one that the hub sends a moment later.
        wanted.into_iter().for_each(|wanted| self.undo.follow(&wanted.state.guests, &|_| false));
        self.undo.save();
        self.observe(&no_salt());
        self.roster.save();
        account
    }

    fn reset_by_hand(&mut self, name: &str) -> Answer {
        if self.undo.abandon(name)? {
            self.roster.give_up(name);
            return Ok(format!("The undo of {name} is given up, and it may start on whatever it has now.\n"));
        }
        let survey = self.observe(&no_salt());
        if let Some((_, fault)) = survey.failures.first() {
            return Err(fault.clone());
        }
        let whole = self.roster.loss_of_whole(name);
        let loss = if survey.guest(name).is_some() { survey.loss(name) } else { whole.as_ref() };
        let lost = loss.ok_or_else(|| format!("{name} has lost no data, so there is nothing to do without"))?;
        let account = format!("{name} may start afresh, without {}. Its backups stay.\n", lost.what.join(" and "));
        self.roster.give_up(name);
        Ok(account)
    }
}
