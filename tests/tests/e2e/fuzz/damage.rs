//! Seeded damage that keeps enough of the original to get past a parser's first checks.

use std::{env, io::Read, ops::Range};

use cairn_tests::gzip;
use fastrand::Rng;
use flate2::read::GzDecoder;

const NUMBERS: [&str; 14] = [
    "0",
    "1",
    "-1",
    "0.5",
    "4294967295",
    "253402300799999",
    "9223372036854775807",
    "-9223372036854775808",
    "18446744073709551615",
    "18446744073709551616",
    "1e308",
    "-1e308",
    "1e-320",
    "9999",
];
const PIECES: [&str; 14] = ["", " ", "\n", "\0", "é", "\u{202e}", "\\", "\\04", "(", ")", ":", "null", "NaN", "[]"];

/// This many seeds, times `CAIRN_FUZZ_TIMES`. Each is printed, so that a failure's output ends with its own.
pub fn seeds(usual: u64) -> impl Iterator<Item = Rng> {
    let times: u64 = env::var("CAIRN_FUZZ_TIMES").map_or(1, |text| text.parse().unwrap());
    (0..usual * times).inspect(|seed| println!("seed {seed}")).map(Rng::with_seed)
}

fn numbers_in(bytes: &[u8]) -> Vec<Range<usize>> {
    let starts = (0..bytes.len())
        .filter(|&at| bytes[at].is_ascii_digit() && (at == 0 || !bytes[at - 1].is_ascii_alphanumeric()));
    starts.map(|at| at..at + bytes[at..].iter().take_while(|byte| byte.is_ascii_digit()).count()).collect()
}

/// What is gzipped is mostly damaged inside, where no checksum gives it away.
pub fn damage(rng: &mut Rng, original: &[u8]) -> Vec<u8> {
    let mut inner = Vec::new();
    if rng.u8(..10) > 0 && GzDecoder::new(original).read_to_end(&mut inner).is_ok() {
        return gzip(&damage(rng, &inner));
    }
    let mut bytes = original.to_vec();
    for _ in 0..rng.u8(1..4) {
        let start = rng.usize(..=bytes.len());
        let span = start..rng.usize(start..=bytes.len().min(start + 12));
        let (span, with) = match (rng.u8(..12), rng.choice(numbers_in(&bytes))) {
            (0..8, Some(number)) => (number, rng.choice(NUMBERS).unwrap().into()),
            (8, _) => (start..bytes.len(), Vec::new()),
            (9, _) => (start..start, bytes[span].repeat(rng.usize(1..40))),
            (10, _) => (span, vec![rng.u8(..)]),
            _ => (span, rng.choice(PIECES).unwrap().into()),
        };
        bytes.splice(span, with);
    }
    bytes
}
