//! From a Function URL's event to the router, and its answer back, byte for byte.

use std::{convert::Infallible, future::ready, pin::Pin};

use axum::{Router, body::to_bytes, response::IntoResponse};
use cairn_core::routes::Peer;
use cairn_model::ApiError;
use lambda_http::{Body, Request, RequestExt, Response, request::RequestContext};
use tower::ServiceExt;

/// Lambda's limit on a reply, less room for the headers.
const MAX_ENCODED_BYTES: usize = (6 << 20) - (16 << 10);

/// A response that is already encoded. `lambda_http` would encode by content type, and drop a CSV's byte-order mark.
pub struct Answer(Response<Body>);

impl lambda_http::IntoResponse for Answer {
    fn into_response(self) -> Pin<Box<dyn Future<Output = Response<Body>> + Send>> {
        Box::pin(ready(self.0))
    }
}

pub async fn on_request(router: Router, mut request: Request) -> Result<Answer, Infallible> {
    let address = match request.request_context_ref() {
        Some(RequestContext::ApiGatewayV2(context)) => context.http.source_ip.as_ref().and_then(|ip| ip.parse().ok()),
        _ => None,
    };
    // A Function URL keeps only the leftmost address in this header, which the client chose.
    request.headers_mut().remove("x-forwarded-for");
    request.extensions_mut().insert(Peer { address, https: true, lacks_certificate: false });
    let answer = match encode(router.oneshot(request).await?).await {
        Ok(answer) => answer,
        Err(refusal) => encode(refusal.into_response()).await.unwrap_or_default(),
    };
    Ok(Answer(answer))
}

async fn encode(response: axum::response::Response) -> Result<Response<Body>, ApiError> {
    let (parts, body) = response.into_parts();
    let bytes = to_bytes(body, usize::MAX).await.map_err(ApiError::internal)?;
    let in_base64 = bytes.len().div_ceil(3) * 4;
    // Send text or base64, whichever is shorter. Text with a byte-order mark goes as base64, so that the mark survives.
    let text = str::from_utf8(&bytes).ok().filter(|text| !text.starts_with('\u{feff}'));
    let (body, length) = match text.map(|text| (text, length_in_json(text))) {
        Some((_, 0)) => (Body::Empty, 0),
        Some((text, length)) if length <= in_base64 => (Body::Text(text.into()), length),
        _ => (Body::Binary(bytes.to_vec()), in_base64),
    };
    // Lambda would answer with a bare 502.
    if length > MAX_ENCODED_BYTES {
        let message = "the answer is over Lambda's limit of 6 MB: ask for less, or send `Accept-Encoding: gzip`";
        tracing::warn!(length, "an answer was too large for Lambda");
        return Err(ApiError::too_large(message));
    }
    Ok(Response::from_parts(parts, body))
}

fn length_in_json(text: &str) -> usize {
    let escaped = |byte| match byte {
        b'"' | b'\\' | b'\n' | b'\r' | b'\t' | 0x08 | 0x0c => 2,
        0..0x20 => 6,
        _ => 1,
    };
    text.bytes().map(escaped).sum()
}

#[cfg(test)]
mod tests {
    use cairn_core::control::updates::MAX_RANGE_BYTES;

    use super::*;

    #[tokio::test]
    async fn the_limit_is_on_the_answer_as_lambda_carries_it() {
        let fits = async |byte: u8, count: usize| encode(vec![byte; count].into_response()).await.is_ok();
        assert!(fits(b'a', 5 << 20).await && !fits(b'"', 5 << 20).await && !fits(0xff, 5 << 20).await);
        // The largest range of an asset, whatever is in it.
        for byte in [0, b'"', 0xff] {
            assert!(fits(byte, MAX_RANGE_BYTES as usize).await);
        }
    }
}
