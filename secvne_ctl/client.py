"""A client of the REST API."""

import contextlib
import re
import ssl
import time
from typing import Any
from urllib.parse import quote, urlsplit

import requests
from urllib3.exceptions import ProtocolError

from secvne_ctl.model import Request
from secvne_ctl.sockets import DEFAULT_URL

Json = dict[str, Any]

_CONNECT_SECONDS = 5
_ANSWER_SECONDS = 30
_HEALTH_SECONDS = 1
_NEWS_SECONDS = 7
_TAKEOVER_SECONDS = 8
_PATIENT_TRIES = 5


class Unreachable(Exception):
    """No secvne controller answered."""


class NoAnswer(Unreachable):
    """Nothing is wrong with the URL or the certificates, as far as we can tell. The controller may yet start."""


class Refused(Exception):
    """The controller answered with a problem document."""

    def __init__(self, problem: Json) -> None:
        super().__init__(problem["detail"])
        self.problem = problem


class Client:
    """`url` may list several controllers, with commas between. `authority` is a file of certificates to trust."""

    def __init__(self, url: str = DEFAULT_URL, token: str | None = None, authority: str | None = None) -> None:
        self._urls = [
            (each if "://" in each else f"http://{each}").rstrip("/") for each in map(str.strip, url.split(","))
        ]
        self._http = requests.Session()
        # A proxy from the environment could not reach loopback, and a .netrc would replace the token.
        self._http.trust_env = False
        self._http.verify = authority or True
        if token:
            self._http.headers["Authorization"] = f"Bearer {quote(token.strip())}"

    def submit(self, request: Request, dry_run: bool = False) -> Json:
        # Only the controller knows its time limit, and how many requests are ahead of this one.
        return self._call("POST", "/v1/vnrs", wait=None, params={"dry_run": dry_run}, json=request.to_dict())

    def update(self, request: Request, dry_run: bool = False, etag: str | None = None) -> Json:
        given = {"params": {"dry_run": dry_run}, "headers": {"If-Match": etag and quote(etag, '"*')}}
        return self._call("PUT", _path(request.name), wait=None, json=request.to_dict(), **given)

    def networks(self) -> list[Json]:
        return list(self.changes()["items"])

    def changes(self, since: str = "") -> Json:
        return self._call("GET", "/v1/changes", params={"since": since})

    def network(self, name: str) -> Json:
        return self._call("GET", _path(name))

    def traffic(self, name: str) -> Json:
        return self._call("GET", f"{_path(name)}/traffic")

    def delete(self, name: str) -> list[str]:
        """Returns the problems of switches that still hold the network's rules."""
        return list(self._call("DELETE", _path(name)).get("problems", ()))

    def fail_over(self, name: str, to: str | None = None) -> Json:
        return self._call("POST", f"{_path(name)}/failover", params={"to": to})

    def trace(self, name: str, source: str, target: str, protocol: str | None = None, port: int | None = None) -> Json:
        packet = {"from": source, "to": target, "protocol": protocol, "port": port}
        return self._call("GET", f"{_path(name)}/trace", params=packet)

    def set_attached(self, name: str, host: str, side: str, attached: bool, grace: float | None = None) -> Json:
        path = f"{_path(name)}/attachments/{quote(host, safe='')}/{side}"
        return self._call("PUT", path, params={"grace": grace}) if attached else self._call("DELETE", path)

    def workloads(self, switch: str, unless: str = "") -> Json:
        """With a version for `unless`, the controller waits some seconds for another."""
        return self._call("GET", "/v1/workloads", wait=_NEWS_SECONDS, params={"switch": switch, "unless": unless})

    def create_switch_token(self, switch: str) -> str:
        return str(self._call("POST", "/v1/workloads/token", params={"switch": switch})["token"])

    def audit(self) -> Json:
        return self._call("GET", "/v1/audit", wait=None)

    def substrate(self) -> Json:
        return self._call("GET", "/v1/substrate")

    def reload(self, dry_run: bool = False) -> Json:
        return self._call("POST", "/v1/substrate/reload", wait=None, params={"dry_run": dry_run})

    def drain(self, name: str, ending: bool = False) -> Json:
        return self._call("DELETE" if ending else "PUT", f"/v1/substrate/drains/{quote(name, safe='')}", wait=None)

    def _call(self, method: str, path: str, wait: float | None = _ANSWER_SECONDS, **arguments: Any) -> Json:
        url = self._active()
        for _ in range(_PATIENT_TRIES):
            response = self._send(method, url, path, (_CONNECT_SECONDS, wait), **arguments)
            pause = response.headers.get("retry-after", "")
            if response.status_code != requests.codes.too_many_requests or pause not in ("1", "2"):
                break
            time.sleep(int(pause))
        match response.headers.get("content-type"):
            case "application/problem+json":
                raise Refused(response.json())
            case "application/json" if response.ok:
                return dict(response.json())
            case None if response.status_code == requests.codes.no_content:
                return {}
        raise Unreachable(f"what answers at {url} is no secvne controller (HTTP {response.status_code})")

    def _active(self) -> str:
        """Found first, so that no change is ever sent twice."""
        give_up, errors = time.monotonic() + _TAKEOVER_SECONDS, dict[str, str]()
        while self._urls[1:]:
            for url in self._urls:
                try:
                    health = self._send("GET", url, "/healthz", (_HEALTH_SECONDS, _HEALTH_SECONDS))
                    errors[url] = f"{url} is not active"
                    with contextlib.suppress(ValueError, LookupError, TypeError):
                        if health.json()["role"] == "active":
                            self._urls.sort(key=url.__ne__)
                            return url
                except Unreachable as error:
                    errors[url] = str(error).partition(";")[0]
            if time.monotonic() > give_up:
                raise NoAnswer("; ".join(errors.values()))
            time.sleep(0.2)
        return self._urls[0]

    def _send(
        self, method: str, url: str, path: str, wait: tuple[float, float | None], **more: Any
    ) -> requests.Response:
        try:
            return self._http.request(method, url + path, timeout=wait, allow_redirects=False, **more)
        except requests.exceptions.SSLError as error:
            if re.search("WRONG_VERSION_NUMBER|record.layer.failure", str(error), re.IGNORECASE):
                raise Unreachable(f"{url} does not speak TLS, so its URL is http://{url.partition('://')[2]}") from None
            cause = str(error).rpartition("] ")[2].partition(" (_ssl")[0]
            raise Unreachable(f"no trust in {url}: {cause}; give its authority's certificate with --ca-cert") from None
        except requests.ReadTimeout:
            raise NoAnswer(f"{url} took the connection, but gave no answer in {wait[1]:g} s") from None
        except requests.RequestException as error:
            if not any(isinstance(cause, ProtocolError) for cause in error.args):
                raise NoAnswer(f"no controller answers at {url}; start one with: ryu-manager secvne_ctl.app") from None
            if url.startswith("http://") and _speaks_tls(url):
                raise Unreachable(f"{url} speaks TLS, so its URL is https://{url.partition('://')[2]}") from None
            raise NoAnswer(f"{url} closed the connection without an answer; see the controller's log") from None
        except OSError as error:
            raise Unreachable(str(error)) from None


def _speaks_tls(url: str) -> bool:
    """Try a handshake, and send nothing."""
    parts = urlsplit(url)
    try:
        return bool(ssl.get_server_certificate((parts.hostname or "", parts.port or 80), timeout=_CONNECT_SECONDS))
    except OSError:
        return False


def _path(name: str) -> str:
    return f"/v1/vnrs/{quote(name, safe='')}"
