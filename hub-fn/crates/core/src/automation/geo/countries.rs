//! Country codes. They are the only input from a guest that can reach a Cloudflare rule.

use std::collections::BTreeSet;

use cairn_model::fields::checked_text;

/// ISO 3166-1 alpha-2, and the XK by which address databases know Kosovo.
const CODES: &str = "\
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT BV BW BY BZ \
    CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO \
    FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE \
    JM JO JP KE KG KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO \
    MP MQ MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW \
    PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG TH TJ TK TL TM \
    TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI VN VU WF WS XK YE YT ZA ZM ZW";

pub type Countries = BTreeSet<Country>;

checked_text! {
    Country,
    schema: {"pattern": "^[A-Z]{2}$"},
    rule: "a country is its two-letter ISO 3166-1 code, such as HU",
    check: |text| CODES.split(' ').any(|code| code == text)
}

/// The whole list, or else its invalid entries. Dropping only those would block the visitors that they were meant for.
pub fn parse(reported: &[String]) -> Result<Countries, Vec<&str>> {
    let (mut countries, mut unknown) = (Countries::new(), Vec::new());
    for entry in reported {
        match entry.trim().to_ascii_uppercase().parse() {
            Ok(country) => drop(countries.insert(country)),
            Err(_) => unknown.push(entry.as_str()),
        }
    }
    if unknown.is_empty() { Ok(countries) } else { Err(unknown) }
}

#[cfg(test)]
pub fn all() -> Countries {
    CODES.split(' ').map(|code| code.parse().unwrap()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_taken_whole_or_not_at_all() {
        let read = |list: &[&str]| {
            let list: Vec<String> = list.iter().map(ToString::to_string).collect();
            parse(&list).map(|set| set.iter().map(Country::as_str).collect::<String>()).map_err(|bad| bad.join("|"))
        };
        assert_eq!(read(&["hu", " AT", "HU"]), Ok("ATHU".into()));
        for bad in ["UK", "T1", "", "HUN", "AD AE", "HU\"} or true", "\u{131}t"] {
            assert_eq!(read(&["HU", bad]), Err(bad.into()));
        }
        assert_eq!(all().len(), 250);
    }
}
