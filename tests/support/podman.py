"""Real Podman on a machine that is a network namespace, with storage of its own and an image that is built here."""

import re
import shutil
import tarfile

from tests.support.processes import run

IMAGE = "localhost/redis"
# crun refuses a machine that mounts both versions of cgroups, and a container's default limits may exceed ours.
_SETTINGS = """
[containers]
default_ulimits = []
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "none"
lock_type = "file"
tmp_dir = "{home}/run/libpod"
[network]
network_backend = "cni"
network_config_dir = "{home}/networks"
"""
_STORAGE = '[storage]\ndriver = "vfs"\ngraphroot = "{home}/images"\nrunroot = "{home}/run/containers"\n'


class Podman:
    def __init__(self, machine):
        assert shutil.which("podman"), "these tests need Podman, which scripts/test installs"
        self._machine, self._home = machine, machine.home / "podman"
        self._home.mkdir()
        for variable, text in (("CONTAINERS_CONF", _SETTINGS), ("CONTAINERS_STORAGE_CONF", _STORAGE)):
            (file := self._home / variable).write_text(text.format(home=self._home))
            machine.environment[variable] = str(file)
        server = shutil.which("redis-server")
        with tarfile.open(self._home / "image.tar", "w", dereference=True) as image:
            image.add(server, "redis-server")
            for library in re.findall(r"/\S+", run("ldd", server).stdout):
                image.add(library)
        self("import", "--quiet", self._home / "image.tar", IMAGE)

    def __call__(self, *arguments):
        return self._machine.run("podman", *arguments).stdout.strip()

    def create_redis(self, name):
        flags = ("--protected-mode", "no", "--save", "")
        self("create", "--name", name, "--network", "none", "--stop-timeout", 5, IMAGE, "/redis-server", *flags)

    def pid(self, name):
        """0 if it is stopped."""
        return int(self("inspect", "--format", "{{.State.Pid}}", name))

    def forget_the_boot(self):
        for container in self("ps", "--all", "--quiet", "--no-trunc").split():
            run("runc", "delete", "--force", container)
        shutil.rmtree(self._home / "run")

    def remove_all(self):
        self("rm", "--all", "--force", "--time", 0)
