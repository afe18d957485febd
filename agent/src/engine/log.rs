//! The end of a container's log.

use std::io::{self, BufRead, Read};

use super::{Engine, Fault};

impl Engine {
    /// Its last `lines`, of which a little more than `max_bytes` is kept. A container without a terminal `is_framed`.
    pub fn log_end(&self, id: &str, lines: u32, is_framed: bool, max_bytes: usize) -> Result<Vec<u8>, Fault> {
        let stream = self.body(&format!("/containers/{id}/logs?stdout=1&stderr=1&tail={lines}"))?;
        end_of(stream, is_framed, max_bytes).map_err(|error| Fault::Other(format!("the log broke off: {error}")))
    }
}

/// Reads a log, and keeps a little more of its end than the limit. If `is_framed`, as for a container without a
/// terminal, each piece follows a header of 8 bytes that ends with its length.
fn end_of(mut stream: impl BufRead, is_framed: bool, max_bytes: usize) -> io::Result<Vec<u8>> {
    let (mut kept, mut left_in_frame) = (Vec::new(), if is_framed { 0 } else { usize::MAX });
    loop {
        let arrived = stream.fill_buf()?;
        if arrived.is_empty() {
            return Ok(kept);
        }
        if left_in_frame == 0 {
            let mut header = [0; 8];
            Read::read_exact(&mut stream, &mut header)?;
            left_in_frame = u64::from_be_bytes(header) as u32 as usize;
            continue;
        }
        let length = arrived.len().min(left_in_frame);
        kept.extend_from_slice(&arrived[..length]);
        stream.consume(length);
        left_in_frame -= length;
        if kept.len() > 2 * max_bytes {
            kept.drain(..kept.len() - max_bytes - 4);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX_LOG_BYTES: usize = 64 << 10;

    fn frame(stream: u8, text: &[u8]) -> Vec<u8> {
        [&[stream, 0, 0, 0], &(text.len() as u32).to_be_bytes(), text].concat()
    }

    #[test]
    fn frames_are_joined_however_they_arrive() {
        let stream = [frame(1, b"out\n"), frame(1, b""), frame(2, b"err\n")].concat();
        for capacity in 1..20 {
            assert_eq!(
                end_of(io::BufReader::with_capacity(capacity, &stream[..]), true, MAX_LOG_BYTES).unwrap(),
                b"out\nerr\n"
            );
        }
        assert_eq!(end_of(&stream[..], false, MAX_LOG_BYTES).unwrap(), stream);
        assert!(end_of(&stream[..3], true, MAX_LOG_BYTES).is_err());
    }

    #[test]
    fn a_long_log_keeps_its_end_in_bounded_memory() {
        let stream = [frame(1, &vec![b'x'; 20 * MAX_LOG_BYTES]), frame(1, b"end")].concat();
        let kept = end_of(io::BufReader::new(&stream[..]), true, MAX_LOG_BYTES).unwrap();
        assert!((MAX_LOG_BYTES + 1..=2 * MAX_LOG_BYTES).contains(&kept.len()) && kept.ends_with(b"xend"));
    }
}
