//! What something takes of the store and of time.

use std::time::Instant;

use cairn_tests::World;

pub struct Effort {
    pub requests: f64,
    pub millis: f64,
}

impl Effort {
    pub fn of<T>(world: &World, action: impl FnOnce() -> T) -> Self {
        let began = Instant::now();
        let counts = world.store.count(action);
        let requests = (counts.get + counts.put + counts.list + counts.delete) as f64;
        Self { requests, millis: began.elapsed().as_secs_f64() * 1000.0 }
    }

    pub fn median(all: &[Self]) -> Self {
        let of = |figure: fn(&Self) -> f64| median(all.iter().map(figure).collect());
        Self { requests: of(|effort| effort.requests), millis: of(|effort| effort.millis) }
    }
}

pub fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

pub fn worst(figures: &[f64]) -> f64 {
    figures.iter().copied().fold(0.0, f64::max)
}
