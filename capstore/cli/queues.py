"""A receiver's queue in words, for `status` and `watches`."""

from typing import TYPE_CHECKING

from capstore.common.text import one_line

if TYPE_CHECKING:
    from capstore.query.queues import WatchQueue


def queue_in_words(queue: "WatchQueue") -> str:
    from capstore.common.times import readable

    parts = []
    if queue.waiting:
        parts.append(f"{queue.waiting:,} waiting")
    if queue.set_aside:
        parts.append(f"{queue.set_aside:,} set aside")
    words = ", ".join(parts) or "nothing waits"
    if queue.removed:
        words += "; REMOVED from its file"
    elif queue.error:
        words += f"; {queue.error}"
    elif queue.last_delivered_at:
        words += f"; last delivered {readable(queue.last_delivered_at)}"
    return one_line(f"{queue.receiver}: {words}")
