"""What every call passes before it reaches a route."""

from collections.abc import Hashable
from urllib.parse import urlsplit

from fastapi import Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from secvne_ctl.access import Caller, Forbidden, TooMany, Unauthorised
from secvne_ctl.api.authenticator import WORKLOADS_PATH, Authenticator
from secvne_ctl.api.problems import respond
from secvne_ctl.api.rates import origin_of
from secvne_ctl.sockets import is_loopback
from secvne_ctl.web import is_static

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class Guard:
    def __init__(self, app: ASGIApp, authenticator: Authenticator) -> None:
        self._app = app
        self._authenticator = authenticator

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        http = Request(scope)
        try:
            if scope["path"] == "/healthz" or is_static(scope["path"]):
                if self._authenticator.requires_token:
                    self._authenticator.pace_open_call(*_credentials(http))
                else:
                    _require_local(http)
            else:
                http.state.identify = lambda: self._identify(http)
                http.state.caller = await http.state.identify()
                self._authenticator.pace(http.state.caller)
        except (Unauthorised, Forbidden, TooMany) as refusal:
            await (await respond(http, refusal))(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive, send_with_headers)

    async def _identify(self, http: Request) -> Caller:
        caller = await self._authenticator.identify(*_credentials(http))
        if caller.token is None:
            _require_local(http)
        if caller.switch is not None and http.scope["path"] != WORKLOADS_PATH:
            raise Forbidden(f"a switch's token is only for {WORKLOADS_PATH}")
        return caller


def _credentials(http: Request) -> tuple[str | None, Hashable]:
    """A call's token, and where it comes from."""
    scheme, _, token = http.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None, http.client and origin_of(http.client.host)


def _require_local(http: Request) -> None:
    """A web page elsewhere can make a browser call loopback, and can point a name of its own at it."""
    host, origin = http.headers.get("host", ""), http.headers.get("origin")
    try:
        local = is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        local = False
    if not local or origin not in (None, f"{http.scope['scheme']}://{host}"):
        raise Forbidden("until it has a token, the controller answers only to loopback, and to no web page but its own")
