"""The Mininet prompt, for hosts of several tenants with names such as `shop.web`."""

import re
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import error, output

from secvne_ctl.emulation.nodes import TenantHost
from secvne_ctl.emulation.traffic import check_same_network
from secvne_ctl.machine.ovs import port_numbers

_STRING = r"""(?P<quote>'''|\"\"\"|['"])(?:\\.|[^\\])*?(?P=quote)"""


class Prompt(CLI):
    def parseline(self, line: str) -> tuple[str | None, str | None, str]:
        first, _, rest = line.strip().partition(" ")
        if first in self.mn and not hasattr(self, f"do_{first}"):
            return first, rest.strip(), line.strip()
        return super().parseline(line)  # type: ignore[no-any-return]

    def onecmd(self, line: str) -> Any:
        """Run a command. One that fails must not end the emulation."""
        try:
            return super().onecmd(line)
        except Exception as failure:
            error(f"*** {f'no node {failure}' if isinstance(failure, KeyError) else failure}\n")
            return False

    def default(self, line: str) -> None:
        """Run a command on a node, with each further node's name replaced by its address."""
        name, command, _ = self.parseline(line)
        if name not in self.mn or not command:
            super().default(line)
            return
        node = self.mn[name]
        node.sendCmd(" ".join(self._address(word, node) for word in command.split(" ")))
        self.waitForNode(node)

    def do_py(self, line: str) -> None:
        """Evaluate a Python expression. Nodes go by their names.
        Usage: py shop.web.IP()"""
        if (result := eval(self._as_python(line), self._variables())) is not None:
            output(f"{result if isinstance(result, str) else repr(result)}\n")

    def do_px(self, line: str) -> None:
        """Execute a Python statement. Nodes go by their names.
        Usage: px print(shop.web.cmd('ip route'))"""
        exec(self._as_python(line), self._variables())

    def do_ports(self, _: str) -> None:
        """List each switch's ports, with their OpenFlow numbers."""
        numbers = port_numbers()
        for switch in list(self.mn.switches):
            ports = sorted((numbers[name], name) for name in switch.intfNames() if name in numbers)
            output(f"{switch} {''.join(f'{name}:{number} ' for number, name in ports)}\n")

    def do_source(self, line: str) -> Any:
        """Run the commands in a file.
        Usage: source FILE"""
        if not line:
            raise ValueError("usage: source FILE")
        commands = Path(line).read_text(encoding="utf-8-sig").splitlines()
        return any(self.onecmd(self.precmd(command)) for command in commands)

    def do_switch(self, line: str) -> None:
        """Stop a switch, as `secvne lab kill` does, or start it again.
        Usage: switch NAME stop|start"""
        if line and line.split()[0] not in self.mn:
            raise KeyError(line.split()[0])
        super().do_switch(line)

    def _address(self, word: str, seen_from: Any) -> str:
        node = self.mn.nameToNode.get(word)
        if not node or not node.intfs:
            return word
        address = node.defaultIntf().updateIP()
        if isinstance(node, TenantHost) and isinstance(seen_from, TenantHost):
            # An address that the other network does not have is worth trying: that shows the isolation.
            neighbours = (host for host in list(self.mn.hosts) if host.network == seen_from.network)
            if any(address in host.addresses for host in neighbours):
                check_same_network(seen_from, node)
        return str(address or word)

    def _variables(self) -> dict[str, Any]:
        """One scope, so that comprehensions see it too. What `px` sets stays."""
        self.locals.update(self.mn.nameToNode, __nodes__=self.mn.nameToNode)
        return self.locals  # type: ignore[no-any-return]

    def _as_python(self, code: str) -> str:
        """With a lookup in place of each node's name that is no identifier, outside strings."""
        names = [name for name in list(self.mn.nameToNode) if re.search(r"[^\W\d]", name) and not name.isidentifier()]
        if not names:
            return code
        any_name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        pattern = rf"{_STRING}|(?<![\w.])(?P<name>{any_name})(?!\w)"
        return re.sub(pattern, lambda found: f"__nodes__[{found['name']!r}]" if found["name"] else found[0], code)
