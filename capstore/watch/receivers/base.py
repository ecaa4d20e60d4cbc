"""What every receiver has: a key, a label, and a try that ends in time."""

import hashlib
from typing import ClassVar

# These blame the message. Any other status blames the receiver, and would meet the next one too.
_REFUSALS = 400, 413, 422


class DeliveryError(Exception):
    """Its text never holds an address or secret. `wait` is how long the receiver asked for."""

    def __init__(self, reason: str, *, status: int | None = None, wait: float = 0) -> None:
        super().__init__(reason)
        self.wait = wait
        self.is_gone = status == 410
        self.is_refusal = status in _REFUSALS


class Receiver:
    # The TOML key that makes one.
    kind: ClassVar[str]
    # Whether it goes without an Update that changes nothing.
    skips_unchanged = False
    # Whether the message itself is what is sent, so that it must be cut or split to fit.
    sends_json = True
    # Something that the operator should hear at the start.
    caution: str | None = None

    def __init__(self, target: str, detail: str = "") -> None:
        """`target` is where it delivers, and may be secret. `detail` is safe to show."""
        # Slow and short, so that it is of little use for guessing a password in the target.
        secret = target.encode(errors="backslashreplace")
        self.key = hashlib.pbkdf2_hmac("sha256", secret, self.kind.encode(), 10_000, 6).hex()
        self.detail = detail
        # Its place among several of its kind.
        self.number: int | None = None

    @property
    def label(self) -> str:
        """Such as `webhook 2` or `notify (Slack)`."""
        words = self.kind, self.number, self.detail and f"({self.detail})"
        return " ".join(str(word) for word in words if word)

    def deliver(self, message_id: str, body: str) -> None:
        """Raises `DeliveryError`, and nothing else."""
        try:
            self.send(message_id, body)
        except DeliveryError:
            raise
        except OSError as error:
            raise DeliveryError(f"it can't be sent from here: {error.strerror}") from None
        except Exception as error:
            # A message that trips a fault must not hold up the warnings behind it.
            failure = DeliveryError(f"sending it raised {type(error).__name__}")
            failure.is_refusal = True
            raise failure from None

    def send(self, message_id: str, body: str) -> None:
        """One try, which ends within the timeout. Raises `DeliveryError`."""
        raise NotImplementedError
