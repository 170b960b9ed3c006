"""What one tenant sends or reads must not hold up the others."""

import asyncio
import contextlib
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from secvne_ctl.api import documents
from secvne_ctl.api.authenticator import MAX_STREAMS
from secvne_ctl.api.rendering import Renderer
from secvne_ctl.store.tenants import Tenants
from tests.support.core import Core
from tests.support.processes import wait_for
from tests.support.specs import crowded, node, pair, request, substrate


def test_text_that_could_not_be_written_back_is_refused_and_not_stored(controller):
    answer = controller.post({"name": "odd", "policy": "cpu(a) = 1 # \ud83d"})
    assert (answer.status_code, controller.names()) == (422, [])
    assert answer.json()["errors"][0]["message"] == "line 1 has U+D83D, which is half of a character; remove it"


def test_a_large_body_is_parsed_in_a_process_of_its_own(controller):
    [solver] = controller.children()
    faulty = controller.post(crowded("large", 500) | {"disjoint": "sideways"})
    assert (faulty.status_code, faulty.json()["errors"][0]["field"]) == (422, "disjoint")
    [parser] = set(controller.children()) - {solver}
    os.kill(parser, signal.SIGSTOP)
    with ThreadPoolExecutor() as pool:
        try:
            waiting = pool.submit(controller.post, crowded("large", 500))
            assert (controller.post(pair("small")).status_code, waiting.done()) == (202, False)
        finally:
            os.kill(parser, signal.SIGCONT)
    network = waiting.result().json()
    assert len(documents.NetworkDocument.model_validate(network).ports) == 500
    assert controller.get("/v1/vnrs")["items"][0] == network


def test_a_large_network_is_rendered_once_for_all_its_readers_and_in_pieces(tmp_path, monkeypatch):
    rendered, document = [], documents.PortView.document
    monkeypatch.setattr(documents.PortView, "document", lambda *given: rendered.append(1) or document(*given))

    async def read(state):
        renderer, most = Renderer(), 0
        readers = asyncio.gather(*(renderer.network(state, state.network("t")) for _ in range(50)))
        while not readers.done():
            before = len(rendered)
            await asyncio.sleep(0)
            most = max(most, len(rendered) - before)
        return {b"".join(parts) for parts in readers.result()}, most

    with contextlib.closing(Core(substrate({"p-q": {}}), tmp_path)) as core:
        core.admit(crowded("t", 5000))
        [text], most = asyncio.run(read(core.state))
    assert (len(json.loads(text)["ports"]), len(rendered), most < 2500) == (5000, 5000, True)


def test_a_tenant_can_keep_only_so_many_event_streams_open(start_controller, tmp_path):
    controller = start_controller("--state", tmp_path)
    with contextlib.closing(Tenants(str(tmp_path))) as tenants:
        eager, calm = (controller.seen_with(tenants.create_token(name, admin=False)) for name in ("eager", "calm"))

    def follow(tenant):
        return streams.enter_context(tenant.call("GET", "/v1/events", stream=True))

    with contextlib.ExitStack() as streams:
        first, *_, last, refused = (follow(eager) for _ in range(MAX_STREAMS + 1))
        assert [each.status_code for each in (last, refused, follow(calm))] == [200, 429, 200]
        assert refused.json()["detail"] == f"your limit is {MAX_STREAMS} open event streams"
        first.close()
        wait_for(lambda: follow(eager).ok)


@pytest.mark.parametrize("dry_run", ["true", "false"])
def test_a_quota_bounds_a_tenants_rules(start_controller, secvne, tmp_path, dry_run):
    controller, state = start_controller("--state", tmp_path), ("--state", tmp_path)
    acme = controller.seen_with(secvne("token", "create", "acme", *state)[1].strip())
    assert secvne("quota", "set", "acme", "--rules", 40, *state)[1].split()[6::7] == ["RULES", "40"]
    assert acme.post(request("small", a=node(1)), dry_run=dry_run).json()["rules"] <= 40
    refused = acme.post(pair("t"), dry_run=dry_run)
    assert (refused.status_code, refused.json()["detail"].partition(";")[0]) == (403, "your quota is 40 rules")
