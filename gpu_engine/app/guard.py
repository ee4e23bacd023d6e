"""Keeps other users and other web sites away from the page.

The token is the first part of every path. A cookie would also go to other ports of this computer.
"""

import base64
import hashlib
import re
import secrets
from dataclasses import dataclass
from functools import cached_property

from shiny import App
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import Message, Receive, Scope, Send

from gpu_engine.app.uploads import TOO_LARGE
from gpu_engine.data.reading.decoding import LARGEST_FILE

# Shiny needs inline styles, and evaluates the conditions of its panels.
POLICY = (
    "default-src 'self'; connect-src 'self' ws://{host}; img-src 'self' data:; font-src 'self' "
    "data:; style-src 'self' 'unsafe-inline'; script-src 'self' 'unsafe-eval' {scripts}; "
    "frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
)


@dataclass(frozen=True)
class Guard:
    app: App
    port: int
    token: str

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        if refusal := self._refusal(scope["path"], headers):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": 1008})
            return await refusal(scope, receive, send)
        policy = POLICY.format(host=headers["host"], scripts=self._own_scripts)

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = MutableHeaders(scope=message)
                own["Content-Security-Policy"] = policy
                own["Referrer-Policy"], own["X-Content-Type-Options"] = "same-origin", "nosniff"
            await send(message)

        return await self.app({**scope, "root_path": f"/{self.token}"}, receive, send_with_policy)

    @cached_property
    def _own_scripts(self) -> str:
        """Those that Shiny wrote into the page. No other inline script may run."""
        assert isinstance(self.app.ui, dict)
        scripts = re.findall(r"(?s)<script>(.*?)</script>", self.app.ui["html"])
        digests = (hashlib.sha256(script.encode()).digest() for script in scripts)
        return " ".join(f"'sha256-{base64.b64encode(own).decode()}'" for own in digests)

    def _refusal(self, path: str, headers: Headers) -> Response | None:
        names, host = ("127.0.0.1", "localhost"), headers.get("host", "")
        hosts = {f"{name}:{self.port}" for name in names} | set(names if self.port == 80 else ())
        if host not in hosts or headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("This page answers only to itself, on this computer.", 403)
        given, slash, _ = path.removeprefix("/").partition("/")
        if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
            return PlainTextResponse("Open the whole address that `colony app` printed.", 403)
        if not slash:
            return RedirectResponse(f"/{self.token}/")
        if "transfer-encoding" in headers:
            return PlainTextResponse("An upload must state its size.", 411)
        if int(headers.get("content-length", 0)) > LARGEST_FILE:
            return PlainTextResponse(TOO_LARGE, 413)
        return None
