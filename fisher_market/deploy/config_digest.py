"""A digest of the files that a deployment's containers are given.

The stored state, the coordinator's host name and each container's copy of its file are named after it. So a changed
market never meets an old result, and a container left from before the change cannot reach the new coordinator.
"""

import hashlib
from collections.abc import Mapping


def config_digest(files: Mapping[str, bytes]) -> str:
    """`files` has the content of each by service name."""
    digest = hashlib.sha256()
    for service, content in sorted(files.items()):
        # Git may have changed the line ends.
        digest.update(service.encode() + b"\0" + content.replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:16]
