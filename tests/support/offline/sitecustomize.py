"""Keeps Python from reaching any host but loopback, and notes each try in a file.

conftest.py imports this, and puts its folder on PYTHONPATH for the commands that tests start.
"""

import errno
import ipaddress
import os
import socket
import sys

LOG_VARIABLE = "CAPSTORE_TEST_STRAYS"


def _address(host):
    try:
        found = ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return None
    return getattr(found, "ipv4_mapped", None) or found


def _refuse(host, error):
    # A name under .invalid is how a test asks for a host that doesn't exist.
    if not host.endswith(".invalid") and (log := os.environ.get(LOG_VARIABLE)):
        with open(log, "a", encoding="utf-8") as file:
            file.write(f"{host}\n")
    raise error


def _check(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = os.fsdecode(arguments[0] or "localhost").lower()
        # Looking up a number asks nobody.
        if host != "localhost" and not _address(host) and not host.replace(".", "").isdigit():
            _refuse(host, socket.gaierror(socket.EAI_NONAME, "Name or service not known"))
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = str(arguments[1][0])
        if host != "localhost" and not ((found := _address(host)) and found.is_loopback):
            _refuse(host, OSError(errno.ENETUNREACH, "Tests may reach only loopback"))


sys.addaudithook(_check)
