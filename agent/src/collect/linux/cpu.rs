//! Processor time, from `/proc/stat`.

use std::{
    fs::File,
    io::{BufRead, BufReader},
};

use cairn_protocol::report::Cpu;

use super::Root;
use crate::collect::figures::percent;

const STAT: &str = "proc/stat";
const IDLE: usize = 3;
const IOWAIT: usize = 4;
const STEAL: usize = 7;

/// user, nice, system, idle, iowait, irq, softirq, steal. The guest columns that follow are already in user and nice.
#[derive(Clone, Copy)]
pub struct Ticks([u64; 8]);

impl Ticks {
    /// Returns the ticks and the number of processors.
    pub fn read(root: &Root) -> Result<(Self, u32), String> {
        let stat = root.text(STAT)?;
        let line = stat.lines().find_map(|line| line.strip_prefix("cpu ")).unwrap_or_default();
        let columns: Result<Vec<u64>, _> = line.split_whitespace().take(8).map(str::parse).collect();
        // Old kernels stop after idle.
        let columns = columns.ok().filter(|columns| columns.len() > IDLE).ok_or_else(|| root.unreadable(STAT))?;
        let cores = stat.lines().filter(|line| line.starts_with("cpu") && !line.starts_with("cpu ")).count();
        Ok((Self(std::array::from_fn(|column| columns.get(column).copied().unwrap_or(0))), cores as u32))
    }

    /// One column may step back, as iowait does. When the total does too, the counters were reset.
    pub fn since(self, before: Self) -> Option<Self> {
        (self.total() > before.total()).then(|| Self(std::array::from_fn(|i| self.0[i].saturating_sub(before.0[i]))))
    }

    pub fn total(self) -> u64 {
        self.0.into_iter().fold(0, u64::saturating_add)
    }
}

pub struct Meter {
    model: Option<String>,
    previous: Option<Ticks>,
}

impl Meter {
    pub fn new(root: &Root) -> Self {
        Self { model: model(root), previous: None }
    }

    pub fn measure(&mut self, root: &Root) -> Result<Cpu, String> {
        let (ticks, cores) = Ticks::read(root)?;
        let mut cpu = Cpu { cores: (cores > 0).then_some(cores), model: self.model.clone(), ..Cpu::default() };
        if let Some(spent) = self.previous.replace(ticks).and_then(|before| ticks.since(before)) {
            let (total, Ticks(columns)) = (spent.total(), spent);
            cpu.used_pct = percent(total.saturating_sub(columns[IDLE]).saturating_sub(columns[IOWAIT]), total);
            cpu.iowait_pct = percent(columns[IOWAIT], total);
            cpu.steal_pct = percent(columns[STEAL], total);
        }
        Ok(cpu)
    }
}

/// Reads only as far as the first match: on a large machine the whole file is slow to produce.
fn model(root: &Root) -> Option<String> {
    let lines = BufReader::new(File::open(root.path("proc/cpuinfo")).ok()?).lines();
    lines.map_while(Result::ok).find_map(|line| {
        let (key, value) = line.split_once(':')?;
        matches!(key.trim(), "model name" | "Model" | "cpu model" | "cpu" | "uarch").then(|| value.trim().to_owned())
    })
}
