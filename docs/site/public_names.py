"""A Sphinx extension that ties the manual to the API reference.

Every public name must be in the reference, and `nl.NAME` in any page links to its entry.
"""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.typing import ExtensionMetadata

import nlap_torch

_LOGGER = logging.getLogger(__name__)
_MENTION = re.compile(r"nl\.(?P<name>\w+)")


def _require_every_name(app: Sphinx, environment: BuildEnvironment) -> None:
    documented = environment.domains.python_domain.objects
    for name in nlap_torch.__all__:
        if f"nlap_torch.{name}" not in documented:
            _LOGGER.warning("nl.%s is public, but is on no page of docs/api", name)


def _link_mentions(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        mention = _MENTION.match(code.astext())
        if mention is None or mention["name"] not in nlap_torch.__all__:
            continue
        target = f"nlap_torch.{mention['name']}"
        link = pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
        code.replace_self(link)


def setup(app: Sphinx) -> ExtensionMetadata:
    app.connect("doctree-read", _link_mentions)
    app.connect("env-check-consistency", _require_every_name)
    return {"parallel_read_safe": True}
