"""The message types, for serialising without ROS."""

from collections.abc import Mapping

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from msddp_mpc.files import read_text
from msddp_mpc.messages.topics import TOPICS
from msddp_mpc.paths import data_path

OWN_TYPES = [name for name in TOPICS.values() if name.startswith("msddp_mpc/")]


def make_typestore(embedded: Mapping[str, str] | None = None) -> Typestore:
    """ROS's types and ours. The definitions `embedded` in a bag go before those in msg/."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name in OWN_TYPES:
        shipped = data_path(f"msg/{name.rpartition('/')[2]}.msg")
        text = (embedded or {}).get(name) or read_text(shipped)
        store.register({name: get_types_from_msg(text, name)[name]})
    return store
