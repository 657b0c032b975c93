"""Starting and stopping the status page."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

from pepspan_server.service.access import Tokens
from pepspan_server.service.certificate import Certificate
from pepspan_server.service.settings import Address
from pepspan_server.service.status.answers import Answer, StatusSite
from pepspan_server.service.status.listener import Listener
from pepspan_server.service.status.source import StatusSource


@contextmanager
def serving_status(
    address: Address, tls: Certificate | None, tokens: Tokens, source: StatusSource
) -> Iterator[int]:
    """Serve the status page during the block, and yield its port."""
    site = StatusSite(source, tokens, address.is_loopback)
    with closing(Listener(address, tls, partial(Answer, site))) as listener:
        yield listener.port
