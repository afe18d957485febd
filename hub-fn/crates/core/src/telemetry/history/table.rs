//! Rows of named values, stored by column so that they compress well.

use std::collections::{BTreeMap, HashSet};

use cairn_protocol::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::packed::Packed;

/// The run that made a sample, and its number in that run.
pub type SampleId = (String, u64);

#[derive(Clone, Debug, PartialEq)]
pub struct Row<V = f64> {
    pub run: String,
    pub seq: u64,
    pub at: Timestamp,
    pub values: BTreeMap<String, V>,
}

impl<V> Row<V> {
    pub fn id(&self) -> SampleId {
        (self.run.clone(), self.seq)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Table<V = f64>(Vec<Block<Vec<V>>>);

/// Rows of one run that have the same series. A series that comes or goes starts a block, so no cell is empty.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Block<C> {
    run: String,
    seq: Vec<u64>,
    at_millis: Vec<i64>,
    values: BTreeMap<String, C>,
}

/// A row in place, without a copy of its series' names.
pub struct RowRef<'a, V> {
    pub run: &'a str,
    pub seq: u64,
    pub at: Timestamp,
    columns: &'a BTreeMap<String, Vec<V>>,
    index: usize,
}

impl<'a, V: Copy> RowRef<'a, V> {
    pub fn id(&self) -> SampleId {
        (self.run.to_owned(), self.seq)
    }

    pub fn values(&self) -> impl Iterator<Item = (&'a str, V)> + use<'a, V> {
        let index = self.index;
        self.columns.iter().filter_map(move |(name, column)| Some((name.as_str(), *column.get(index)?)))
    }

    pub fn value(&self, series: &str) -> Option<V> {
        self.columns.get(series)?.get(self.index).copied()
    }

    pub fn to_row(&self) -> Row<V> {
        let values = self.values().map(|(name, value)| (name.to_owned(), value)).collect();
        Row { run: self.run.to_owned(), seq: self.seq, at: self.at, values }
    }
}

impl<V> Default for Table<V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<V: Copy> Table<V> {
    pub fn push(&mut self, row: &Row<V>) {
        let fits = |block: &Block<Vec<V>>| block.run == row.run && block.values.keys().eq(row.values.keys());
        // Search only the last blocks, or a host whose series keep changing would make this quadratic.
        let fitting = self.0.iter().enumerate().rev().take(16).find(|(_, block)| fits(block)).map(|(index, _)| index);
        let index = fitting.unwrap_or_else(|| {
            let values = row.values.keys().map(|name| (name.clone(), Vec::new())).collect();
            self.0.push(Block { run: row.run.clone(), seq: Vec::new(), at_millis: Vec::new(), values });
            self.0.len() - 1
        });
        let block = &mut self.0[index];
        block.seq.push(row.seq);
        block.at_millis.push(row.at.millis());
        block.values.values_mut().zip(row.values.values()).for_each(|(column, value)| column.push(*value));
    }

    pub fn rows(&self) -> impl Iterator<Item = RowRef<'_, V>> {
        self.0.iter().flat_map(Block::rows)
    }

    pub fn retain(&mut self, keep: impl Fn(&RowRef<V>) -> bool) {
        fn sift<T>(column: &mut Vec<T>, kept: &[bool]) {
            let mut kept = kept.iter();
            column.retain(|_| kept.next() == Some(&true));
        }
        for block in &mut self.0 {
            let kept: Vec<bool> = block.rows().map(|row| keep(&row)).collect();
            sift(&mut block.seq, &kept);
            sift(&mut block.at_millis, &kept);
            block.values.values_mut().for_each(|column| sift(column, &kept));
        }
        self.0.retain(|block| !block.seq.is_empty());
    }

    pub fn ids(&self) -> HashSet<SampleId> {
        self.rows().map(|row| row.id()).collect()
    }

    pub fn row_count(&self) -> u64 {
        self.0.iter().map(|block| block.seq.len() as u64).sum()
    }

    /// The table's approximate size as JSON.
    pub fn weight_bytes(&self) -> usize {
        let weigh = |block: &Block<Vec<V>>| {
            let names: usize = block.values.keys().map(|name| name.len() + 6).sum();
            block.run.len() + 50 + names + block.seq.len() * (20 + 8 * block.values.len())
        };
        self.0.iter().map(weigh).sum()
    }
}

/// The packed form, for a table that is rewritten often.
impl Table {
    pub fn serialize_packed<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(|block| Block {
            run: block.run.clone(),
            seq: block.seq.clone(),
            at_millis: block.at_millis.clone(),
            values: block.values.iter().map(|(name, column)| (name.clone(), Packed(&column[..]))).collect(),
        }))
    }

    pub fn deserialize_packed<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let unwrap = |Block { run, seq, at_millis, values }: Block<Packed<Vec<f64>>>| Block {
            run,
            seq,
            at_millis,
            values: values.into_iter().map(|(name, column)| (name, column.0)).collect(),
        };
        Ok(Self(Vec::deserialize(deserializer)?.into_iter().map(unwrap).collect()))
    }
}

impl<V> Block<Vec<V>> {
    fn rows(&self) -> impl Iterator<Item = RowRef<'_, V>> {
        self.seq.iter().zip(&self.at_millis).enumerate().map(|(index, (&seq, &at))| RowRef {
            run: &self.run,
            seq,
            at: Timestamp::from_millis(at),
            columns: &self.values,
            index,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_of_changing_shape_come_back_as_they_went_in() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut rows: Vec<Row> = Vec::new();
            for seq in 0..40 {
                let names: Vec<_> = ["a", "b", "c"].into_iter().filter(|_| random.bool()).collect();
                let values = names.into_iter().map(|name| (name.to_owned(), random.f64())).collect();
                rows.push(Row {
                    run: random.u8(..3).to_string(),
                    seq,
                    at: Timestamp::from_seconds(seq as i64),
                    values,
                });
            }
            let mut table = Table::default();
            rows.iter().for_each(|row| table.push(row));
            table.retain(|row| row.seq % 3 != 0);
            rows.retain(|row| row.seq % 3 != 0);

            let table: Table = serde_json::from_str(&serde_json::to_string(&table).unwrap()).unwrap();
            let mut read: Vec<Row> = table.rows().map(|row| row.to_row()).collect();
            read.sort_by_key(|row| row.seq);
            assert_eq!(read, rows, "seed {seed}");
        }
    }
}
