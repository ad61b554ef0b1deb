"""What `rolemapper.cli.server` once offered. It is apart from the other commands because it loads the HTTP client."""

from rolemapper.cli.flags import Lazy
from rolemapper.cli.output import remark_all
from rolemapper.inputs.live import LiveCluster
from rolemapper.settings import ElasticsearchSettings


class Server(LiveCluster):
    """A live cluster that loads its own settings, and prints the warnings about them."""

    def __init__(self, lazy: Lazy[ElasticsearchSettings], otherwise: str = "") -> None:
        super().__init__(lazy.load(), otherwise)
        remark_all(self.warnings)
