"""The Mininet prompt."""

from mininet.cli import CLI


class Prompt(CLI):
    """The Mininet prompt, for nodes with names such as `shop.web`."""

    def parseline(self, line: str) -> tuple[str | None, str | None, str]:
        first, _, rest = line.strip().partition(" ")
        if first in self.mn and not hasattr(self, f"do_{first}"):
            return first, rest.strip(), line.strip()
        return super().parseline(line)  # type: ignore[no-any-return]
