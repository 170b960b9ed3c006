"""Small requests, written briefly. Host number N is `hN`, with addresses that end in N."""

# Switches of three-clouds.yaml between which the cheapest path is one link of that class.
LINK_CLASSES = {"plain": ("pub1", "pub2"), "mac": ("pub2", "tru1"), "encrypted": ("pub3", "pri2")}


def mac(number):
    return f"02:00:00:00:00:{number:02x}"


def node(*hosts, **demands):
    listed = [{"name": f"h{n}", "mac": mac(n), "ip": [f"10.0.0.{n}/24", f"fd00::{n}/64"]} for n in hosts]
    return {"cpu": 1, "hosts": listed} | demands


def link(a, b, bw=10, **demands):
    return {"between": [a, b], "bw": bw} | demands


def request(name, *links, disjoint="node", split=True, **nodes):
    return {"name": name, "nodes": nodes, "links": list(links), "disjoint": disjoint, "split": split}


def pair(name, a=None, b=None, **link_demands):
    """Hosts 1 and 2 at the ends of one link, pinned where a switch is given."""
    return request(name, link("a", "b", **link_demands), a=node(1, at=a), b=node(2, at=b))


def with_hosts(wanted, **fields_by_host):
    """The request, with further fields for these hosts."""
    for host in (host for each in wanted["nodes"].values() for host in each["hosts"]):
        host |= fields_by_host.get(host["name"], {})
    return wanted


def substrate(links, clouds=None, **switches):
    """`links` maps "x-y" to a link's fields. Its switches are in one cloud, with 10 CPU, unless given otherwise."""
    names = dict.fromkeys([*(end for ends in links for end in ends.split("-")), *switches])
    return {
        "clouds": clouds or {"one": {}, "two": {}, "three": {}},
        "nodes": {name: {"cloud": "one", "cpu": 10} | switches.get(name, {}) for name in names},
        "links": [{"between": ends.split("-"), "bw": 10} | fields for ends, fields in links.items()],
    }


def hard():
    """A request that takes minutes to prove on topologies/paper-25.yaml, though answers come early."""
    names = "abcdefghijklmn"
    links = (link(a, names[(n + step) % len(names)], bw=5 + n) for step in (1, 3) for n, a in enumerate(names))
    return request("hard", *links, **{name: node(cpu=10 + index) for index, name in enumerate(names)})


def port_ranges(count, **fields):
    """ACL rules that take as many flows as rules can: each has its own subnet, and a range that masks fit badly."""
    rule = {"action": "allow", "protocol": "tcp", "port": "1-65534"}
    return [rule | {"from": f"10.{1 + n // 250}.{n % 250}.0/24"} | fields for n in range(count)]


def crowded(name, hosts, at=None):
    """One node with so many hosts."""
    listed = [{"name": f"h{n}", "ip": f"10.{n // 250}.{n % 250}.1/8"} for n in range(hosts)]
    return request(name, a=node(at=at) | {"hosts": listed})
