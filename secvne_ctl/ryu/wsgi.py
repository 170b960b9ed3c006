"""`ryu.app.wsgi`, which os-ken has dropped: the routes of other apps, without WebSockets."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import webob
from a2wsgi import WSGIMiddleware
from routes import Mapper
from starlette.applications import Starlette
from starlette.types import Receive, Scope, Send

F = TypeVar("F", bound=Callable[..., Any])

Request = webob.Request


class Response(webob.Response):
    def __init__(self, *args: Any, charset: str = "UTF-8", **kwargs: Any) -> None:
        """WebOb would refuse text as the body of JSON, which is how Ryu's apps give it."""
        super().__init__(*args, charset=charset, **kwargs)


class ControllerBase:
    """One is made for each call."""

    def __init__(self, req: Any, link: Any, data: Any, **config: Any) -> None:
        vars(self).update(config, req=req, link=link, data=data)


def route(name: str, path: str, methods: Iterable[str] | None = None, requirements: Any = None) -> Callable[[F], F]:
    def mark(method: F) -> F:
        conditions = {"method": list(methods)} if methods else {}
        vars(method)["route"] = name, path, {"conditions": conditions, "requirements": requirements or {}}
        return method

    return mark


class WSGIApplication:
    def __init__(self) -> None:
        self.mapper = Mapper()
        self.registory: dict[str, Any] = {}  # so it is spelt in Ryu
        self.is_served = False

    def register(self, controller: type, data: Any = None) -> None:
        self.registory[controller.__name__] = data
        for action, method in inspect.getmembers(controller, lambda member: hasattr(member, "route")):
            name, path, options = method.route
            self.mapper.connect(name, path, controller=controller, action=action, **options)

    def serve_behind(self, api: Starlette) -> None:
        """These routes get what the API has none for. They know nothing of tenants, so they are for admins."""
        bridge: Any = WSGIMiddleware(self)

        async def serve(scope: Scope, receive: Receive, send: Send) -> None:
            if caller := scope.get("state", {}).get("caller"):
                caller.require_admin("this route")
            await bridge(scope, receive, send)

        if self.mapper.matchlist:
            api.router.default = serve

    def __call__(self, environ: Mapping[str, Any], start_response: Callable[..., Any]) -> Any:
        request, response = Request(environ), Response(status=404)
        if found := self.mapper.match(environ=environ):
            controller, action = found.pop("controller"), found.pop("action")
            response = getattr(controller(request, None, self.registory.get(controller.__name__)), action)(
                request, **found
            )
        return response(environ, start_response)


def __getattr__(name: str) -> object:
    if name.lower().startswith("websocket") or name == "rpc_public":
        raise ImportError(f"ryu.app.wsgi.{name} needs eventlet's WebSockets, which os-ken no longer has")
    raise AttributeError(name)
