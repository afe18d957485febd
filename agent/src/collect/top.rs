//! The busiest and the largest processes, without holding a list of them all.

use cairn_protocol::report::{Process, Processes};

const LISTED: usize = 5;

#[derive(Default)]
pub struct Top {
    count: u32,
    by_cpu: Vec<Process>,
    by_memory: Vec<Process>,
}

impl Top {
    pub fn add(&mut self, process: &Process) {
        self.count = self.count.saturating_add(1);
        rank(&mut self.by_cpu, process, |process| process.cpu_pct.unwrap_or(0.0));
        rank(&mut self.by_memory, process, |process| process.memory_bytes.unwrap_or(0) as f64);
    }

    pub fn finish(self, cpu_is_known: bool) -> Processes {
        let by_cpu = cpu_is_known.then_some(self.by_cpu);
        Processes { count: Some(self.count), by_cpu, by_memory: Some(self.by_memory) }
    }
}

fn rank(list: &mut Vec<Process>, process: &Process, score: fn(&Process) -> f64) {
    let place = list.partition_point(|listed| score(listed) >= score(process));
    if place < LISTED && score(process) > 0.0 {
        list.insert(place, process.clone());
        list.truncate(LISTED);
    }
}
