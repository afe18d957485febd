//! Sets of sequence numbers, kept as ranges.

use serde::{Deserialize, Serialize};

/// Sorted, disjoint, inclusive ranges: `[[1, 4], [9, 9]]`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<[u64; 2]>")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Ranges(Vec<[u64; 2]>);

impl Ranges {
    pub fn contains(&self, seq: u64) -> bool {
        self.0.get(self.0.partition_point(|&[_, last]| last < seq)).is_some_and(|&[first, _]| first <= seq)
    }

    pub fn insert(&mut self, seq: u64) {
        self.insert_range(seq, seq);
    }

    pub fn insert_range(&mut self, mut first: u64, mut last: u64) {
        if first > last {
            return;
        }
        let from = self.0.partition_point(|&[_, end]| end.saturating_add(1) < first);
        let to = self.0.partition_point(|&[start, _]| start <= last.saturating_add(1));
        for [start, end] in self.0.drain(from..to) {
            first = first.min(start);
            last = last.max(end);
        }
        self.0.insert(from, [first, last]);
    }

    /// Forgets the lowest ranges until at most `count` are left.
    pub fn keep_highest(&mut self, count: usize) {
        self.0.drain(..self.0.len().saturating_sub(count));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn as_slice(&self) -> &[[u64; 2]] {
        &self.0
    }
}

impl From<Vec<[u64; 2]>> for Ranges {
    fn from(pairs: Vec<[u64; 2]>) -> Self {
        let mut ranges = Self::default();
        for [first, last] in pairs {
            ranges.insert_range(first, last);
        }
        ranges
    }
}

impl FromIterator<u64> for Ranges {
    fn from_iter<I: IntoIterator<Item = u64>>(numbers: I) -> Self {
        let mut ranges = Self::default();
        numbers.into_iter().for_each(|seq| ranges.insert(seq));
        ranges
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn agrees_with_a_plain_set() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut ranges, mut model) = (Ranges::default(), BTreeSet::new());
            for _ in 0..random.usize(..20) {
                let first = random.u64(..60);
                let last = first + random.u64(..4);
                ranges.insert_range(first, last);
                model.extend(first..=last);
            }
            assert!((0..70).all(|seq| ranges.contains(seq) == model.contains(&seq)), "seed {seed}");
            assert!(ranges.as_slice().windows(2).all(|pair| pair[0][1] + 1 < pair[1][0]), "seed {seed}");
        }
    }

    #[test]
    fn untidy_input_is_put_in_order() {
        let ranges: Ranges = serde_json::from_str("[[9,18446744073709551615],[7,2],[1,3],[4,4]]").unwrap();
        assert_eq!(ranges.as_slice(), [[1, 4], [9, u64::MAX]]);
    }
}
