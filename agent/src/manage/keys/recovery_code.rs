//! A recovery code: 13 words of BIP 39's English list, which hold 128 random bits and 15 of their SHA-256.

use ring::digest::{SHA256, digest};

const LIST: &str = include_str!(concat!(env!("OUT_DIR"), "/words"));
const WORDS: usize = 13;
const BITS_PER_WORD: usize = 11;
/// This many letters identify a word of the list.
const TELLING_LETTERS: usize = 4;

pub struct RecoveryCode([u8; 16]);

impl RecoveryCode {
    pub fn from_random(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    pub fn secret(&self) -> &[u8] {
        &self.0
    }

    pub fn words(&self) -> Vec<&'static str> {
        let bytes = [&self.0[..], digest(&SHA256, &self.0).as_ref()].concat();
        let bit = |at: usize| usize::from(bytes[at / 8] >> (7 - at % 8) & 1);
        let number = |word: usize| (0..BITS_PER_WORD).fold(0, |sum, at| sum << 1 | bit(word * BITS_PER_WORD + at));
        (0..WORDS).filter_map(|word| LIST.split(' ').nth(number(word))).collect()
    }

    pub fn is_partial(typed: &str) -> bool {
        words_in(typed).count() < WORDS
    }

    /// Case, numbering and whatever stands between the words do not matter. No error repeats a word.
    pub fn parse(typed: &str) -> Result<Self, String> {
        let typed = typed.to_ascii_lowercase();
        let (mut bytes, mut words) = ([0; 16], Vec::new());
        for word in words_in(&typed) {
            let is_it = |known: &str| known == word || word.len() >= TELLING_LETTERS && known.starts_with(word);
            let Some((number, known)) = LIST.split(' ').enumerate().find(|(_, known)| is_it(known)) else {
                return Err(format!("word {} of the recovery code is misspelled", words.len() + 1));
            };
            for (bit, at) in (0..BITS_PER_WORD).rev().zip(words.len() * BITS_PER_WORD..128) {
                bytes[at / 8] |= u8::from(number >> bit & 1 == 1) << (7 - at % 8);
            }
            words.push(known);
        }
        if words.len() != WORDS {
            return Err(format!("a recovery code has {WORDS} words, and this has {}", words.len()));
        }
        let code = Self(bytes);
        let fault = "the recovery code fails its checksum: a word is wrong, or out of place";
        if code.words() == words { Ok(code) } else { Err(fault.into()) }
    }
}

fn words_in(typed: &str) -> impl Iterator<Item = &str> {
    typed.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_is_read_however_it_was_written_down() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20 {
            let code = RecoveryCode(random.u128(..).to_be_bytes());
            let words = code.words();
            let numbered: String = words.iter().zip(1..).map(|(word, n)| format!("{n}. {word}\r\n")).collect();
            let short: Vec<_> = words.iter().map(|word| format!("{word:.4}")).collect();
            let quoted = format!("\u{feff} “{}” ", words.join("\u{a0} \t").to_uppercase());
            for typed in [words.join(" "), words.join("-"), numbered, short.join(","), quoted] {
                assert_eq!(RecoveryCode::parse(&typed).unwrap().0, code.0, "{typed}");
            }
        }
    }

    /// Codes are kept on paper for years. BIP 39 gives the first eleven words, and SHA-256 the rest.
    #[test]
    fn the_spelling_never_changes() {
        let words = RecoveryCode([0x7f; 16]).words().join(" ");
        assert!(words.starts_with("legal winner thank year wave sausage worth useful legal winner thank yellow "));
        assert!(words.ends_with(" lava"), "{words}");
    }

    #[test]
    fn each_slip_is_named() {
        let words = RecoveryCode([0x7f; 16]).words();
        let fault = |edit: &dyn Fn(&mut Vec<&str>)| {
            let mut words = words.clone();
            edit(&mut words);
            RecoveryCode::parse(&words.join(" ")).err().unwrap()
        };
        assert_eq!(fault(&|words| words[2] = "thnak"), "word 3 of the recovery code is misspelled");
        assert!(fault(&|words| words.truncate(12)).ends_with("this has 12"));
        assert!(fault(&|words| words.extend(["zoo"; 20])).ends_with("this has 33"));
        for at in 0..WORDS {
            assert!(fault(&|words| words[at] = "zoo").contains("checksum"));
            assert!(fault(&|words| words.swap(at, (at + 1) % WORDS)).contains("checksum"));
        }
    }
}
