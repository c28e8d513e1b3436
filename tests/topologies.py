"""Small GraphML files."""

# Two ways from a to d: over b, and over c and e.
RING = [("a", "b", 10), ("b", "d", 10), ("a", "c", 4), ("c", "e", 4), ("e", "d", 4)]


def write_graphml(path, links, nodes=(), direction="undirected", attribute="capacity"):
    """A link is (source, target) or (source, target, capacity). `nodes` maps more ids to their labels."""
    labels = dict.fromkeys(end for link in links for end in link[:2]) | dict(nodes)
    lines = [
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        f'<key id="c" for="edge" attr.name="{attribute}"/><key id="n" for="node" attr.name="label"/>',
        f'<graph edgedefault="{direction}">',
        *(f'<node id="{node}"><data key="n">{label or ""}</data></node>' for node, label in labels.items()),
    ]
    for source, target, *capacity in links:
        data = "".join(f'<data key="c">{size}</data>' for size in capacity)
        lines.append(f'<edge source="{source}" target="{target}">{data}</edge>')
    path.write_text("\n".join([*lines, "</graph></graphml>"]), encoding="utf-8")
    return path
