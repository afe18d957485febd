//! A simulated machine's agent.

use cairn_core::routes;
use cairn_model::{DAY, HOUR};
use cairn_protocol::{
    Timestamp,
    delivery::{Batch, Delivery, RunId, Sample},
    report::Report,
};

use super::{Machine, client::Client, controller::Controller, machine::Episode, manager::Manager, storage};

pub struct Reporter {
    machine: Machine,
    client: Client,
    manager: Option<Manager>,
    controllers: Vec<Controller>,
    sampled_at: Timestamp,
    samples: u64,
    reports: u64,
}

impl Reporter {
    pub fn new(machine: Machine, client: Client, manager: Option<Manager>) -> Self {
        let sampled_at = machine.origin.plus_seconds(-machine.age_seconds);
        Self { controllers: Controller::all_of(&machine), machine, client, manager, sampled_at, samples: 0, reports: 0 }
    }

    /// Sends the machine's state, and what it has sampled since the last time.
    pub async fn catch_up(&mut self, now: Timestamp) -> anyhow::Result<()> {
        if self.machine.is(Episode::Off, now) {
            return Ok(());
        }
        if let Some(manager) = &mut self.manager {
            manager.follow(serde_json::from_value(self.client.call(routes::OWN_DESIRED, &()).await?)?, now);
        }
        loop {
            // One report may touch only so many hours.
            let until = now.min(self.sampled_at.plus_seconds(DAY));
            let run_id = RunId::from_random(self.machine.noise().bits().to_be_bytes());
            let batches = vec![Batch { run_id: run_id.clone(), samples: self.sample_until(until) }];
            self.reports += 1;
            let delivery = Some(Delivery {
                run_id,
                report_seq: self.reports,
                sent_at: Some(now),
                batches,
                interval: None,
                rebooting: false,
            });
            let mut report = Report { delivery, ..self.machine.report(now) };
            if let Some(manager) = &self.manager {
                manager.add_to(&mut report);
                storage::back_up(&mut report, &self.machine, now);
            }
            let present: Vec<_> = self.controllers.iter().filter(|it| it.enter_in(&mut report)).collect();
            self.client.call(routes::REPORT_HOST, &report).await?;
            if until == now {
                for controller in present {
                    controller.report(&self.client, &self.machine, now).await?;
                }
                return Ok(());
            }
        }
    }

    fn sample_until(&mut self, until: Timestamp) -> Vec<Sample> {
        let mut samples = Vec::new();
        loop {
            let step = sample_seconds(self.machine.origin.seconds_since(self.sampled_at));
            let at = self.sampled_at.floor(step).plus_seconds(step);
            if at > until {
                return samples;
            }
            self.sampled_at = at;
            if !self.machine.is(Episode::Off, at) {
                self.samples += 1;
                samples.push(self.machine.sample(self.samples, at, step));
            }
        }
    }
}

/// Older samples are further apart. Charts of the past are coarser anyway, and each sample slows the start.
fn sample_seconds(seconds_before_origin: i64) -> i64 {
    match seconds_before_origin {
        ago if ago <= HOUR => 15,
        ago if ago <= 6 * HOUR => 60,
        ago if ago <= DAY + HOUR => 300,
        ago if ago <= 7 * DAY => 1800,
        _ => HOUR,
    }
}
