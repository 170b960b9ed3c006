"""Input past each limit: the loader, the file's name, what makes its text, and the refusal."""

from secvne_ctl import load_request, load_substrate


def _nodes(count, entry):
    return "nodes:\n" + "".join(f"  n{n}: {entry}\n" for n in range(count))


def _coupled(count):
    choices = (f"cpu(n{n})=1 & (sec(n{n})>=2 | cloud(n{n})>=2)" for n in range(count))
    return f"({' & '.join(choices)}) | cpu(n0)=2"


OVERSIZED = {
    "request size": (load_request, "r.yaml", lambda: "#" * 5 * 2**20, "a request may have at most 4 MiB"),
    "substrate size": (load_substrate, "s.json", lambda: " " * 33 * 2**20, "a substrate may have at most 32 MiB"),
    "values": (load_request, "r.json", lambda: "[" + "1," * 2_000_000 + "1]", "at most 300,000 values"),
    "YAML nesting": (load_request, "r.yaml", lambda: "[" * 10**6, "nest"),
    "JSON nesting": (load_substrate, "s.json", lambda: "[" * 10**7, "nested more than 32 levels"),
    "aliases": (
        load_substrate,
        "s.yaml",
        lambda: "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)),
        "aliases expand to more than 500,000 values",
    ),
    "nodes": (load_request, "r.yaml", lambda: _nodes(100_000, "{cpu: 1}"), "at most 2,500 nodes"),
    "aliased nodes": (load_request, "r.yaml", lambda: "a: &a {cpu: 1}\n" + _nodes(2501, "*a"), "at most 2,500 nodes"),
    "links": (load_request, "r.yaml", lambda: "links:\n" + "- {between: [a, b]}\n" * 20_001, "at most 20,000 links"),
    "hosts": (load_request, "r.yaml", lambda: _nodes(1, "{hosts: [" + "{ip: x}," * 20_001 + "]}"), "20,000 hosts"),
    "switches": (load_substrate, "s.yaml", lambda: _nodes(900_000, "{cloud: c, cpu: 1}"), "at most 100,000 nodes"),
    "policy nesting": (load_request, "r.policy", lambda: "(" * 1000 + "cpu(a)=1", "nested more than 100 levels"),
    "policy terms": (load_request, "r.policy", lambda: "sec(a)>=1 & " * 300_000, "at most 20,000 terms"),
    "policy nodes": (load_request, "r.policy", lambda: "&".join(f"cpu(n{n})=1" for n in range(15_000)), "2,500 nodes"),
    "policy switches": (
        load_substrate,
        "s.policy",
        lambda: "&".join(f"cpu(n{n})=1" for n in range(100_001)),
        "100,000",
    ),
    "alternatives": (load_request, "r.policy", lambda: _coupled(40), "alternatives"),
}
