//! As much HTTP/1.1 as one small request on a connection needs.

use std::io::{self, Read};

use serde_json::{Value, json};

const MAX_HEAD_BYTES: usize = 8 << 10;
const MAX_HEADERS: usize = 32;
const MAX_BODY_BYTES: usize = 4 << 10;

pub struct Request {
    pub method: String,
    /// With its query.
    pub path: String,
    /// Each name once, in lower case.
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

pub struct Reply {
    pub status: u16,
    pub body: Value,
}

impl Request {
    /// Empty if there is none.
    pub fn header(&self, name: &str) -> &str {
        self.headers.iter().find(|(known, _)| known == name).map_or("", |(_, value)| value)
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.path.split_once('?')?.1.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
    }

    pub fn read(stream: &mut dyn Read) -> Result<Self, Reply> {
        let (mut buffer, mut filled) = (vec![0; MAX_HEAD_BYTES], 0);
        let (mut request, head) = loop {
            filled += match stream.read(&mut buffer[filled..]).map_err(cut_short)? {
                0 => return Err(cut_short(io::ErrorKind::UnexpectedEof.into())),
                count => count,
            };
            if let Some(parsed) = Self::parse_head(&buffer[..filled])? {
                break parsed;
            }
        };
        if !request.header("transfer-encoding").is_empty() {
            return Err(Reply::refusal(411, "length_required", "send the body with a Content-Length"));
        }
        let length: usize = match request.header("content-length") {
            "" => 0,
            digits => digits.parse().map_err(|_| Reply::invalid("Content-Length is not a number"))?,
        };
        if length > MAX_BODY_BYTES {
            return Err(Reply::refusal(413, "limit_exceeded", "the body is over the limit of 4 KiB"));
        }
        request.body = buffer[head..filled].to_vec();
        let arrived = request.body.len().min(length);
        request.body.resize(length, 0);
        stream.read_exact(&mut request.body[arrived..]).map_err(cut_short)?;
        Ok(request)
    }

    /// Returns the request and the length of its head. `None` until the whole head has arrived.
    fn parse_head(bytes: &[u8]) -> Result<Option<(Self, usize)>, Reply> {
        let mut room = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut parsed = httparse::Request::new(&mut room);
        let length = match parsed.parse(bytes) {
            Ok(httparse::Status::Complete(length)) => length,
            Ok(_) if bytes.len() < MAX_HEAD_BYTES => return Ok(None),
            Ok(_) | Err(httparse::Error::TooManyHeaders) => {
                return Err(Reply::refusal(431, "limit_exceeded", "the limit is 32 headers, in 8 KiB"));
            }
            Err(_) => return Err(Reply::invalid("this is not HTTP/1.1: check the scheme")),
        };
        let mut headers = Vec::<(String, String)>::new();
        for header in parsed.headers.iter() {
            let name = header.name.to_ascii_lowercase();
            let is_read = matches!(name.as_str(), "authorization" | "content-length" | "transfer-encoding");
            if is_read || name.starts_with("cairn-") {
                // A repeated header is refused, since a proxy in front might act on the other value.
                if headers.iter().any(|(known, _)| *known == name) {
                    return Err(Reply::invalid(&format!("the header {name:.40} is there twice")));
                }
                headers.push((name, String::from_utf8_lossy(header.value).trim().to_owned()));
            }
        }
        let [method, path] = [parsed.method, parsed.path].map(|part| part.unwrap_or_default().to_owned());
        Ok(Some((Self { method, path, headers, body: Vec::new() }, length)))
    }
}

impl Reply {
    pub fn ok(body: Value) -> Self {
        Self { status: 200, body }
    }

    pub fn refusal(status: u16, code: &str, message: &str) -> Self {
        Self { status, body: json!({"error": {"code": code, "message": message}}) }
    }

    pub fn invalid(message: &str) -> Self {
        Self::refusal(400, "invalid_request", message)
    }

    pub fn unavailable(message: &str) -> Self {
        Self::refusal(503, "unavailable", message)
    }

    pub fn to_text(&self) -> String {
        let (status, body) = (self.status, self.body.to_string());
        let advice = match status {
            401 => "www-authenticate: Bearer\r\n",
            429 | 503 => "retry-after: 5\r\n",
            _ => "",
        };
        format!(
            "HTTP/1.1 {status} \r\ncontent-type: application/json\r\ncache-control: no-store\r\nconnection: close\r\n\
             {advice}content-length: {}\r\n\r\n{body}\n",
            body.len() + 1
        )
    }
}

fn cut_short(_: io::Error) -> Reply {
    Reply::refusal(408, "request_timeout", "the request did not arrive whole, or not in time")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_may_come_in_any_pieces() {
        let whole = b"POST /a?b=1&lines=2 HTTP/1.1\r\nCairn-Scope:  x \r\nContent-Length: 4\r\n\r\nbodymore";
        for cut in 1..whole.len() {
            let request = Request::read(&mut whole[..cut].chain(&whole[cut..])).ok().unwrap();
            assert_eq!((request.header("cairn-scope"), request.parameter("lines")), ("x", Some("2")));
            assert_eq!(request.body, b"body");
        }
    }

    #[test]
    fn each_limit_and_each_fault_has_its_status() {
        let cases = [
            (format!("A: {}\r\n", "a".repeat(MAX_HEAD_BYTES)), 431),
            ("A: a\r\n".repeat(MAX_HEADERS + 1), 431),
            ("Content-Length: 4097\r\n".into(), 413),
            ("Content-Length: -1\r\n".into(), 400),
            ("Content-Length: 1\r\n".into(), 408),
            ("Transfer-Encoding: chunked\r\n".into(), 411),
            ("Authorization: a\r\nauthorization: b\r\n".into(), 400),
            ("\0\r\n".into(), 400),
        ];
        for (headers, status) in cases {
            let request = format!("POST / HTTP/1.1\r\n{headers}\r\n");
            assert_eq!(Request::read(&mut request.as_bytes()).err().unwrap().status, status, "{headers:.40}");
        }
    }
}
