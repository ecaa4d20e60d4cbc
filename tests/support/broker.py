"""Debian's mosquitto on a free loopback port, and made-up WIS2 notifications."""

import base64
import getpass
import gzip
import hashlib
import json
import os
import shutil
import socket
import subprocess
import uuid
from contextlib import contextmanager, suppress

from paho.mqtt import publish
from paho.mqtt.client import MQTTv5

from tests.support.checks import eventually
from tests.support.places import need

TOPIC = "cache/a/wis2/xx-made-up/data/core/weather/advisories-warnings"
TOPICS = ["cache/a/wis2/+/data/core/weather/advisories-warnings"]
USER, PASSWORD = "reader", "made-up/secret"


def _program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    need(path, f"{name} is not installed")
    return path


def _free_port():
    """To mosquitto, port 0 means a Unix socket, so the system is asked for one first."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """It keeps no session over a restart. With `tls`, a certificate lies in the folder."""

    def __init__(self, folder, tls):
        self._folder, self.port = folder, _free_port()
        self._ca = {"ca_certs": str(folder / "certificate.pem")} if tls else None
        login = f"{USER}:{PASSWORD.replace('/', '%2F')}"
        self.url = f"mqtt{'s' * tls}://{login}@127.0.0.1:{self.port}"
        (passwords := folder / "passwords").write_text(f"{USER}:{PASSWORD}\n")
        passwords.chmod(0o600)
        subprocess.run([_program("mosquitto_passwd"), "-U", passwords], check=True)
        lines = [
            f"user {getpass.getuser()}",
            f"password_file {passwords}",
            # As the Global Brokers have it.
            "max_queued_messages 2000",
            "log_type all",
            f"listener {self.port} 127.0.0.1",
            *([f"certfile {folder}/certificate.pem", f"keyfile {folder}/key.pem"] if tls else []),
        ]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        with open(self._folder / "mosquitto.log", "w") as log:
            command = [_program("mosquitto"), "-c", self._folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stderr=log)
        eventually(lambda: " running" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def stop(self):
        self.process.kill()
        self.process.wait()

    def log(self):
        return (self._folder / "mosquitto.log").read_text(errors="replace")

    def subscriptions(self):
        return self.log().count("Sending SUBACK to capstore")

    def acknowledged(self):
        return self.log().count("Received PUBACK from capstore")

    def publish(self, *payloads, topic=TOPIC):
        publish.multiple(
            [(topic, payload, 1, False) for payload in payloads],
            "127.0.0.1",
            self.port,
            auth={"username": USER, "password": PASSWORD},
            tls=self._ca and dict(self._ca),
            protocol=MQTTv5,
        )


@contextmanager
def mosquitto(folder, *, tls=False):
    broker = Broker(folder, tls)
    try:
        broker.start()
        yield broker
    finally:
        with suppress(AttributeError):
            broker.stop()


def notification(
    name,
    *,
    inline=None,
    encoding="base64",
    link=None,
    rel="canonical",
    digest_of=None,
    minute=0,
    zone=None,
    **properties,
):
    """`zone` is the link to a shape, then the positions of its info, area and feature."""
    properties |= {"data_id": f"xx-made-up/{name}", "pubtime": f"2022-02-19T13:{minute:02}:00Z"}
    links = [{"rel": rel, "type": "application/xml", "href": link}] if link else []
    if digest_of:
        digest = base64.b64encode(hashlib.sha512(digest_of).digest()).decode()
        properties["integrity"] = {"method": "sha512", "value": digest}
    if inline:
        packed = gzip.compress(inline, mtime=0) if encoding == "gzip" else inline
        value = (packed if encoding == "utf-8" else base64.b64encode(packed)).decode()
        properties["content"] = {"encoding": encoding, "size": len(inline), "value": value}
    if zone:
        links.insert(0, {"rel": "geometry", "type": "application/geo+json", "href": zone[0]})
        properties |= zip(("indexInfo", "indexArea", "indexFeature"), zone[1:], strict=True)
    feature = {"id": str(uuid.uuid4()), "type": "Feature", "geometry": None}
    return json.dumps(feature | {"properties": properties, "links": links}).encode()
