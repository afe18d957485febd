//! Dividing the shards among sweeps that run side by side.

use std::str::FromStr;

use serde::Deserialize;

const MAX_PARTS: usize = 1000;

/// One sweep's share of the shards, written `2/4`. The first part also does the work that belongs to no shard.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Part {
    number: usize,
    of: usize,
}

impl Part {
    pub const WHOLE: Self = Self { number: 1, of: 1 };

    pub(super) fn is_first(self) -> bool {
        self.number == 1
    }

    /// `2/4`, or `None` for the whole.
    pub(super) fn share(self) -> Option<String> {
        (self.of > 1).then(|| format!("{}/{}", self.number, self.of))
    }

    /// This part's shards. They are adjacent, so one listing covers them.
    pub(super) fn share_of<T>(self, mut shards: Vec<T>) -> Vec<T> {
        let count = shards.len();
        let edge = |parts: usize| (count * parts).div_ceil(self.of);
        shards.drain(edge(self.number - 1)..edge(self.number)).collect()
    }
}

impl FromStr for Part {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let part =
            text.split_once('/').and_then(|(n, of)| Some(Self { number: n.parse().ok()?, of: of.parse().ok()? }));
        let part = part.filter(|part| (1..=part.of).contains(&part.number) && part.of <= MAX_PARTS);
        part.ok_or("a part is N/M, such as 2/4, with N from 1 to M and M at most 1000")
    }
}

impl TryFrom<String> for Part {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_together_take_each_shard_once() {
        for (shards, of) in (1..12).flat_map(|shards| (1..12).map(move |of| (shards, of))) {
            let taken = (1..=of).flat_map(|number| Part { number, of }.share_of((0..shards).collect()));
            assert!(taken.eq(0..shards));
        }
        assert!(["0/1", "2/1", "1", "1/x"].iter().all(|text| text.parse::<Part>().is_err()));
    }
}
