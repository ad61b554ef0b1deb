"""As many clusters as a fleet has, in memory. Two cores cannot run a hundred real ones."""

import asyncio
import json
import threading
from collections import defaultdict

from aiohttp import web

from tests.lab.processes import free_port


def _answer(body, status=200):
    return web.json_response(body, status=status, headers={"X-elastic-product": "Elasticsearch"})


class StandIns:
    """Each has a path prefix of one server. Those in `hanging` answer no more."""

    def __init__(self):
        self.port, self.mappings, self.hanging = free_port(), defaultdict(dict), set()
        application = web.Application()
        application.router.add_route("*", "/{cluster}/_security/{api}{names:.*}", self._serve)
        loop, runner = asyncio.new_event_loop(), web.AppRunner(application, access_log=None)
        loop.run_until_complete(runner.setup())
        loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", self.port, backlog=1024).start())
        threading.Thread(target=loop.run_forever, daemon=True).start()

    def url(self, cluster):
        return f"http://127.0.0.1:{self.port}/{cluster}"

    async def _serve(self, request):
        cluster, names = request.match_info["cluster"], request.match_info["names"].lstrip("/")
        stored, body = self.mappings[cluster], await request.read()
        while cluster in self.hanging:
            await asyncio.sleep(1)
        if request.match_info["api"] == "user":
            return _answer({"has_all_requested": True}) if body else _answer({}, 404)
        if request.method == "POST":
            created, stored[names] = names not in stored, json.loads(body)
            return _answer({"role_mapping": {"created": created}})
        if request.method == "DELETE":
            return _answer({"found": stored.pop(names, None) is not None})
        found = {name: stored[name] for name in names.split(",") if name in stored} if names else stored
        return _answer(found, 200 if found else 404)
