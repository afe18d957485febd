"""aiosmtpd on loopback. It prints its port, and each mail as Python's own parser reads it.

It answers a mail to slow@ after 10 s, and hangs up on one to mute@.

Usage: smtp_server.py none|starttls|tls CERT KEY PASSWORD
"""

import asyncio
import email
import email.policy
import json
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session


class Handler:
    def __init__(self) -> None:
        self.greylisted: set[str] = set()

    async def handle_RCPT(
        self,
        _smtp: SMTP,
        _session: Session,
        envelope: Envelope,
        to: str,
        _options: list[str],
    ) -> str:
        if to.startswith("gone@"):
            return "550 5.1.1 No such user"
        if to.startswith("grey@") and to not in self.greylisted:
            self.greylisted.add(to)
            return "451 4.7.1 Try again later"
        envelope.rcpt_tos.append(to)
        return "250 OK"

    async def handle_DATA(
        self, smtp: SMTP, session: Session, envelope: Envelope
    ) -> str:
        mail = email.message_from_bytes(
            envelope.original_content, policy=email.policy.default
        )
        seen = {
            "recipients": envelope.rcpt_tos,
            "headers": {name.lower(): str(value) for name, value in mail.items()},
            "senders": [
                [sender.display_name, sender.addr_spec]
                for sender in mail["from"].addresses
            ],
            "text": mail.get_content(),
            "encrypted": smtp.transport.get_extra_info("ssl_object") is not None,
            "logged_in": bool(session.authenticated),
        }
        print("mail", json.dumps(seen), flush=True)
        if "slow@a.test" in envelope.rcpt_tos:
            await asyncio.sleep(10)
        if "mute@a.test" in envelope.rcpt_tos:
            smtp.transport.close()
        return "250 OK"


async def serve(security: str, cert: str, key: str, password: str) -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    handler = Handler()

    def log_in(
        _smtp: SMTP,
        _session: Session,
        _envelope: Envelope,
        _mechanism: str,
        given: LoginPassword,
    ) -> AuthResult:
        return AuthResult(success=given == (b"hub", password.encode()), handled=False)

    def connection() -> SMTP:
        starttls = security == "starttls"
        return SMTP(
            handler,
            hostname="localhost",
            tls_context=context if starttls else None,
            require_starttls=starttls,
            authenticator=log_in,
            auth_required=security != "none",
            auth_require_tls=starttls,
        )

    loop = asyncio.get_running_loop()
    server = await loop.create_server(
        connection, "127.0.0.1", 0, ssl=context if security == "tls" else None
    )
    print("port", server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
