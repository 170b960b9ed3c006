"""A client of the REST API."""

from typing import Any
from urllib.parse import quote

import requests

from secvne_ctl.model import Request
from secvne_ctl.startup import LOOPBACK, REST_PORT

DEFAULT_URL = f"http://{LOOPBACK}:{REST_PORT}"

Json = dict[str, Any]

_CONNECT_SECONDS = 5
_ANSWER_SECONDS = 30


class Unreachable(Exception):
    """No secvne controller answered."""


class Refused(Exception):
    """The controller answered with a problem document."""

    def __init__(self, problem: Json) -> None:
        super().__init__(problem["detail"])
        self.problem = problem


class Client:
    def __init__(self, url: str = DEFAULT_URL) -> None:
        self._url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._http = requests.Session()
        # The controller is on loopback, where a proxy from the environment could not reach it.
        self._http.trust_env = False

    def submit(self, request: Request, dry_run: bool = False) -> Json:
        # Only the controller knows its time limit, and how many requests are ahead of this one.
        return self._call("POST", "/v1/vnrs", wait=None, params={"dry_run": dry_run}, json=request.to_dict())

    def networks(self) -> list[Json]:
        return self.networks_unless(None)[0] or []

    def networks_unless(self, version: str | None) -> tuple[list[Json] | None, str | None]:
        """All networks, or None if they are still at `version`; and their version now."""
        first = self._send("GET", "/v1/vnrs", headers={"If-None-Match": version} if version else {})
        if first.status_code == requests.codes.not_modified:
            return None, version
        page = self._read(first)
        found = list(page["items"])
        while page["next"] is not None:
            page = self._call("GET", "/v1/vnrs", params={"after": page["next"]})
            found += page["items"]
        return found, first.headers.get("ETag")

    def network(self, name: str) -> Json:
        return self._call("GET", _path(name))

    def delete(self, name: str) -> list[str]:
        """Returns the problems of switches that still hold the network's rules."""
        return list(self._call("DELETE", _path(name)).get("problems", ()))

    def fail_over(self, name: str, to: str | None = None) -> Json:
        return self._call("POST", f"{_path(name)}/failover", params={"to": to})

    def trace(self, name: str, source: str, target: str) -> Json:
        return self._call("GET", f"{_path(name)}/trace", params={"from": source, "to": target})

    def audit(self) -> Json:
        return self._call("GET", "/v1/audit", wait=None)

    def substrate(self) -> Json:
        return self._call("GET", "/v1/substrate")

    def _call(self, method: str, path: str, **arguments: Any) -> Json:
        return self._read(self._send(method, path, **arguments))

    def _send(
        self, method: str, path: str, wait: float | None = _ANSWER_SECONDS, **arguments: Any
    ) -> requests.Response:
        try:
            return self._http.request(
                method, self._url + path, timeout=(_CONNECT_SECONDS, wait), allow_redirects=False, **arguments
            )
        except requests.RequestException:
            raise Unreachable(
                f"no controller answers at {self._url}; start one with: ryu-manager secvne_ctl.app"
            ) from None

    def _read(self, response: requests.Response) -> Json:
        match response.headers.get("content-type"):
            case "application/problem+json":
                raise Refused(response.json())
            case "application/json" if response.ok:
                return dict(response.json())
            case None if response.status_code == requests.codes.no_content:
                return {}
        raise Unreachable(f"what answers at {self._url} is no secvne controller (HTTP {response.status_code})")


def _path(name: str) -> str:
    return f"/v1/vnrs/{quote(name, safe='')}"
