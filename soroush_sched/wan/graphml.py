"""GraphML topologies, read with expat so that every complaint has a line and no entity is ever expanded."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

import numpy as np

from soroush_sched.allocators.model.problem import LARGEST, SMALLEST
from soroush_sched.checks import check_number
from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.files.names import fold
from soroush_sched.files.text import read_text
from soroush_sched.wan.topology import DEFAULT_CAPACITY, Topology

# Attributes that hold a link's capacity, best first. The Topology Zoo gives bit/s, which become Mbit/s.
CAPACITY_SCALES = {"capacity": 1.0, "linkspeedraw": 1e-6}


@dataclass
class _Element:
    place: str
    attributes: dict[str, str]
    data: dict[str, str] = field(default_factory=dict)  # by the folded name of the key

    def required(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"{self.place}: the element has no {name!r}; add one")
        return self.attributes[name]


def read_topology(path: str | Path, capacity: float | None = None) -> Topology:
    """Links that state no capacity take `capacity`. An undirected link has its capacity in each direction."""
    if capacity is not None:
        check_number("capacity", capacity, SMALLEST, LARGEST)
    document = _Document(path)
    node_of = {name: node for node, name in enumerate(document.nodes)}
    tail, head = (
        np.array([_node(edge, end, node_of) for edge in document.edges], np.int64) for end in ("source", "target")
    )
    sizes = np.array([_capacity(edge) for edge in document.edges])
    missing = np.isnan(sizes)
    if missing.any() and capacity is None:
        counts = f"{missing.sum():,} of {len(sizes):,} links state no capacity"
        message = f"{path}: {counts}, so each has {DEFAULT_CAPACITY:g}; --capacity gives another"
        warnings.warn(message, InputWarning, stacklevel=2)
    sizes[missing] = capacity or DEFAULT_CAPACITY
    back = np.array([edge.attributes["directed"] not in ("true", "1") for edge in document.edges], np.bool_)
    links = np.append(tail, head[back]), np.append(head, tail[back]), np.append(sizes, sizes[back])
    topology = Topology.from_links(_names(document.nodes), *links, ids=list(node_of))
    if len(topology.capacity) == 0:
        raise InputError(f"{path} has no link that can carry traffic; add an <edge> between two nodes")
    return topology


def _node(edge: _Element, end: str, node_of: dict[str, int]) -> int:
    if (name := edge.required(end)) not in node_of:
        raise InputError(f"{edge.place}: {unknown_name('node id', name, node_of)}")
    return node_of[name]


def _capacity(edge: _Element) -> float:
    name = next((name for name in CAPACITY_SCALES if edge.data.get(name)), None)
    if name is None:
        return np.nan
    try:
        size = float(edge.data[name]) * CAPACITY_SCALES[name]
    except ValueError:
        size = np.nan
    if not (size == 0 or SMALLEST <= size <= LARGEST):
        raise InputError(f"{edge.place}: the link's capacity is {edge.data[name][:80]!r}; give a number, 0 or more")
    return size


def _names(nodes: dict[str, _Element]) -> list[str]:
    """A node goes by its label, with `#id` added where several have the same one."""
    labels = {name: node.data.get("label") or name for name, node in nodes.items()}
    uses = Counter(labels.values())
    names = [label if uses[label] == 1 else f"{label}#{name}" for name, label in labels.items()]
    return names if len(set(names)) == len(names) else list(nodes)


def _declared_encoding(path: str | Path) -> str | None:
    """Only a legacy code page needs its declaration: Unicode shows in the bytes, even where it is misdeclared."""
    declared = None
    if os.path.isfile(path) and os.access(path, os.R_OK):  # a pipe can be read only once
        with open(path, "rb") as file:
            declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w.-]+)""", file.read(200), re.IGNORECASE)
    return declared[1].decode() if declared else None


class _Document:
    """The nodes and edges of a file. Nested graphs are read as one."""

    def __init__(self, path: str | Path) -> None:
        self.nodes: dict[str, _Element] = {}
        self.edges: list[_Element] = []
        self._path, self._keys = path, dict[str, _Element]()
        self._open: list[_Element] = []
        self._text: list[str] = []
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = lambda text: self._text.append(text)
        parser.EntityDeclHandler = lambda *_: self._refuse("it declares an XML entity; write the text out in full")
        text = unicodedata.normalize("NFC", read_text(path, _declared_encoding(path)))
        self._lines_skipped = text[: len(text) - len(text.lstrip())].count("\n")
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            self._refuse(f"not valid XML ({expat.ErrorString(error.code)}); give a whole GraphML file")

    @property
    def _place(self) -> str:
        return f"{self._path}, line {self._parser.CurrentLineNumber + self._lines_skipped}"

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self._place}: {problem}") from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, element = tag.rpartition(" ")[2], _Element(self._place, attributes)
        if not self._open and tag != "graphml":
            self._refuse(f"the document is <{tag}>, not <graphml>; give a GraphML file")
        if tag == "hyperedge":
            self._refuse("a hyperedge is not a link; replace it with a node and an edge to each end")
        if tag == "key":
            self._keys[element.required("id")] = element
        elif tag == "node":
            if self.nodes.setdefault(element.required("id"), element) is not element:
                self._refuse(f"two nodes have the id {attributes['id']!r}; give each its own")
        elif tag == "edge":
            attributes.setdefault("directed", str(self._open[-1].attributes.get("edgedefault") == "directed").lower())
            for key in self._keys.values():
                if key.attributes.get("for", "all") in ("edge", "all"):
                    element.data |= key.data
            self.edges.append(element)
        self._open.append(element)
        self._text = []

    def _end(self, tag: str) -> None:
        tag, element = tag.rpartition(" ")[2], self._open.pop()
        if tag in ("data", "default"):
            owner = self._open[-1]
            key = owner if tag == "default" else self._keys.get(element.required("key"))
            name = key.attributes.get("attr.name", key.attributes.get("id", "")) if key else element.attributes["key"]
            owner.data[fold(name)] = " ".join("".join(self._text).split())
