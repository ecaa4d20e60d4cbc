"""capstore's own server, on a free port."""

import queue
import threading
from contextlib import contextmanager

import httpx

from capstore.server import serve

ITEMS = "/collections/areas/items"


@contextmanager
def served(store, **options):
    """Gives a client for it. Its `home` is the server's address."""
    stop, ready = threading.Event(), queue.Queue()
    options |= {"port": 0, "stop": stop, "on_ready": ready.put}
    thread = threading.Thread(target=serve, args=[store.url], kwargs=options)
    thread.start()
    try:
        home = ready.get(timeout=120)
        with httpx.Client(base_url=home, timeout=120, trust_env=False) as client:
            client.home = home
            yield client
    finally:
        stop.set()
        thread.join()


def link(document, rel):
    return next((item["href"] for item in document["links"] if item["rel"] == rel), None)


def pages(client, path=ITEMS, **parameters):
    """Each is fetched only when it is asked for."""
    reply = client.get(path, params=parameters)
    while True:
        assert reply.status_code == 200, reply.text
        yield reply.json()
        if not (following := link(reply.json(), "next")):
            return
        reply = client.get(following)


def features(client, path=ITEMS, **parameters):
    return [item for page in pages(client, path, **parameters) for item in page["features"]]


def identifiers(client, path=ITEMS, **parameters):
    return sorted(
        {item["properties"]["identifier"] for item in features(client, path, **parameters)}
    )
