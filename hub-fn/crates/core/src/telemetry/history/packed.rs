//! Packs a column of readings into a short string. Each report reads and writes a whole head, and handling an hour of
//! readings as JSON numbers cost more than the requests to the store.
//!
//! The first character is the number of decimals. Then comes each value's difference from the one before, in units of
//! the last decimal, as a zigzag varint: doubled, with the sign in its lowest bit, five bits to a character, lowest
//! first. The alphabet is that of URL-safe base64, and a character from its second half means that more follow.

use std::fmt;

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{self, SeqAccess, Visitor, value::SeqAccessDeserializer},
};

const SCALES: [f64; 7] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];
/// Beyond this, not every whole number is an `f64`.
const MAX_UNITS: f64 = (1_u64 << 53) as f64;
const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const MORE: u8 = 32;
const NO_DIGIT: u8 = u8::MAX;
const WORTH: [u8; 256] = {
    let (mut worth, mut digit) = ([NO_DIGIT; 256], 0);
    while digit < DIGITS.len() {
        worth[DIGITS[digit] as usize] = digit as u8;
        digit += 1;
    }
    worth
};

/// A column that is serialised packed, or as a JSON array if packing would lose any bit.
pub struct Packed<T>(pub T);

/// `value` in units of `1 / scale`, if that loses nothing.
fn units(value: f64, scale: f64) -> Option<i64> {
    let scaled = value * scale;
    let units = (scaled + 0.5_f64.copysign(scaled)) as i64;
    (scaled.abs() < MAX_UNITS && (units as f64 / scale).to_bits() == value.to_bits()).then_some(units)
}

fn pack(values: &[f64]) -> Option<String> {
    let mut text = String::with_capacity(1 + 3 * values.len());
    'scales: for (decimals, scale) in (b'0'..).zip(SCALES) {
        text.clear();
        text.push(decimals.into());
        let mut previous = 0;
        for &value in values {
            let Some(units) = units(value, scale) else { continue 'scales };
            let step = units - std::mem::replace(&mut previous, units);
            let mut bits = ((step << 1) ^ (step >> 63)).cast_unsigned();
            while bits >= MORE.into() {
                text.push(DIGITS[usize::from(bits as u8 % MORE + MORE)].into());
                bits >>= 5;
            }
            text.push(DIGITS[bits as usize].into());
        }
        return Some(text);
    }
    None
}

fn unpack(text: &str) -> Option<Vec<f64>> {
    let (decimals, digits) = text.as_bytes().split_first()?;
    let scale = *SCALES.get(usize::from(decimals.checked_sub(b'0')?))?;
    let (mut values, mut units, mut bits, mut shift) = (Vec::with_capacity(digits.len()), 0_i64, 0_u64, 0);
    for &digit in digits {
        let worth = Some(WORTH[usize::from(digit)]).filter(|&worth| worth != NO_DIGIT && shift < 60)?;
        bits |= u64::from(worth % MORE) << shift;
        shift += 5;
        if worth < MORE {
            units = units.checked_add((bits >> 1).cast_signed() ^ -(bits & 1).cast_signed())?;
            values.push(units as f64 / scale);
            (bits, shift) = (0, 0);
        }
    }
    (shift == 0).then_some(values)
}

impl Serialize for Packed<&[f64]> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match pack(self.0) {
            Some(text) => serializer.serialize_str(&text),
            None => self.0.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Packed<Vec<f64>> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = Vec<f64>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a column of readings")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<f64>, E> {
                unpack(text).ok_or_else(|| E::custom("a column of readings cannot be unpacked"))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, values: A) -> Result<Vec<f64>, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(values))
            }
        }
        deserializer.deserialize_any(Either).map(Packed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(values: &[f64]) -> String {
        serde_json::to_string(&Packed(values)).unwrap()
    }

    #[test]
    fn the_format_holds_still() {
        assert_eq!(written(&[1.5, 1.5, 1.4, 3.0, -1.0]), r#""1eABgBvC""#);
        assert_eq!(
            [written(&[]), written(&[0.1 + 0.2]), written(&[-0.0])],
            [r#""0""#, "[0.30000000000000004]", "[-0.0]"]
        );
    }

    #[test]
    fn every_value_comes_back_bit_for_bit() {
        for seed in 0..2000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (bits, scale) = (random.u32(1..63), 10_f64.powi(random.i32(0..9)));
            let values: Vec<f64> = (0..random.u8(..20)).map(|_| (random.i64(..) >> bits) as f64 / scale).collect();
            let Packed::<Vec<f64>>(read) = serde_json::from_str(&written(&values)).unwrap();
            assert!(read.iter().map(|it| it.to_bits()).eq(values.iter().map(|it| it.to_bits())), "seed {seed}");
        }
    }

    #[test]
    fn text_that_was_never_packed_is_refused() {
        let overflowing = format!("0{}", "-__________f".repeat(17));
        for text in ["", "7A", "A", "0g", "0A!", "0é", "0ggggggggggggA", &overflowing] {
            assert_eq!(unpack(text), None, "{text}");
        }
    }
}
