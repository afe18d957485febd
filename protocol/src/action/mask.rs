//! Hides known secrets in what a program printed.

const STAND_IN: &[u8] = b"***";
/// Output that was cut off may end in the start of a secret. A match shorter than this is taken for chance.
const SHORTEST_STUMP: usize = 4;

pub struct Mask(Vec<String>);

impl Mask {
    /// Each secret is hidden in three forms: as it is, trimmed as a shell would, and escaped as in the hub's JSON.
    pub fn of(secrets: &[String]) -> Self {
        let mut forms = Vec::new();
        for secret in secrets.iter().map(|secret| secret.trim()).filter(|secret| !secret.is_empty()) {
            let quoted = serde_json::Value::from(secret).to_string();
            forms.extend(quoted.get(1..quoted.len() - 1).filter(|escaped| *escaped != secret).map(str::to_owned));
            forms.push(secret.to_owned());
        }
        Self(forms)
    }

    /// How many bytes before a cut the caller must keep, so that a secret which spans the cut is still recognised.
    pub fn reach(&self) -> usize {
        self.0.iter().map(String::len).max().unwrap_or(0)
    }

    /// The text of `bytes` from the offset `from`. Where they were `interrupted`, they may end inside a secret.
    pub fn over(&self, bytes: &[u8], from: usize, interrupted: bool) -> String {
        let (mut shown, mut hidden_until, mut is_hiding) = (Vec::new(), 0, false);
        for (at, byte) in bytes.iter().enumerate() {
            let rest = &bytes[at..];
            for form in self.0.iter().map(String::as_bytes) {
                if rest.starts_with(form) || interrupted && rest.len() >= SHORTEST_STUMP && form.starts_with(rest) {
                    hidden_until = hidden_until.max(at + form.len());
                }
            }
            if at < from {
                continue;
            }
            if at >= hidden_until {
                shown.push(*byte);
            } else if !is_hiding {
                shown.extend_from_slice(STAND_IN);
            }
            is_hiding = at < hidden_until;
        }
        String::from_utf8_lossy(&shown).into_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mask(secrets: &[&str]) -> Mask {
        Mask::of(&secrets.iter().map(|secret| (*secret).to_owned()).collect::<Vec<_>>())
    }

    #[test]
    fn secrets_are_hidden_in_each_form_and_where_they_overlap() {
        let mask = mask(&["abcdef", "defghi", "two\n\"lines\"\n", " ", ""]);
        let cases: [(&[u8], &str); 4] = [
            (b"<abcdefghi> abcde", "<***> abcde"),
            (b"two\n\"lines\".", "***."),
            (br#"{"value":"two\n\"lines\"\n"}"#, r#"{"value":"***\n"}"#),
            (b"a \xff b", "a \u{fffd} b"),
        ];
        for (printed, shown) in cases {
            assert_eq!(mask.over(printed, 0, false), shown);
        }
    }

    #[test]
    fn no_cut_shows_a_part_of_a_secret() {
        let (mask, printed) = (mask(&["SECRETVALUE"]), b"before SECRETVALUE after");
        for from in 7..18 {
            assert_eq!(mask.over(printed, from, false), "*** after");
        }
        for end in 7 + SHORTEST_STUMP..=18 {
            assert_eq!(mask.over(&printed[..end], 0, true), "before ***");
        }
    }
}
