"""The input's topics: names, or patterns that start with ^, with commas between."""

import re

from broker_plugin.errors import InputError

NAME = r"[A-Za-z0-9._-]{1,249}"  # Kafka's own rule


def topics_of(setting: str) -> list[str]:
    """As librdkafka takes them. A pattern must match a name's start; one protocol wants all of it, so it gets `.*`."""
    topics = [topic.strip() for topic in re.split(r",(?![\d ]*\})", setting)] if setting else []
    for topic in topics:
        if not is_pattern(topic) and not re.fullmatch(NAME, topic):
            raise InputError(f"topic is {topic!r}: give names of letters, digits and . _ -, or a pattern after a ^")
        try:
            re.compile(topic)
        except re.error as error:
            raise InputError(f"topic is {topic!r}, which is no regular expression ({error}); correct it") from None
    return [topic + ".*" * (is_pattern(topic) and not topic.endswith("$")) for topic in dict.fromkeys(topics)]


def is_pattern(topic: str) -> bool:
    return topic.startswith("^")


def is_among(name: str, topics: list[str]) -> bool:
    return any(re.fullmatch(topic, name) if is_pattern(topic) else topic == name for topic in topics)


def successors(names: list[str], topics: list[str]) -> list[str]:
    """Those of `names` that are not read, and differ only in their numbers from one that is."""
    stems = {re.sub(r"[\d.]+", "", name) for name in names if is_among(name, topics)}
    stems |= {re.sub(r"[\d.]+", "", topic) for topic in topics}
    return sorted(name for name in names if re.sub(r"[\d.]+", "", name) in stems and not is_among(name, topics))
