"""Verify $TOKEN against the key set in $JWKS, and print its claims and some forgeries of it as JSON."""

import json
import os

import jwt
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def main() -> None:
    token = os.environ["TOKEN"]
    headers = {"kid": jwt.get_unverified_header(token)["kid"]}
    key = jwt.PyJWKSet.from_json(os.environ["JWKS"])[headers["kid"]].key
    claims = jwt.decode(
        token,
        key,
        algorithms=["EdDSA"],
        options={"require": ["sub", "jti", "iat", "exp"]},
    )

    widened = jwt.encode(
        {**claims, "scope": "admin"}, Ed25519PrivateKey.generate(), "EdDSA", headers
    )
    header, _, signature = token.split(".")
    forgeries = {
        "none": jwt.encode(claims, "", "none", headers),
        "HS256 under the public key": jwt.encode(
            claims, key.public_bytes_raw(), "HS256", headers
        ),
        "another key": widened,
        "altered claims": f"{header}.{widened.split('.')[1]}.{signature}",
    }
    print(json.dumps({"claims": claims, "forgeries": forgeries}))


if __name__ == "__main__":
    main()
