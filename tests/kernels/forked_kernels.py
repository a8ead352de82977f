"""A pytest plugin: fork each notebook's kernel from a process that has already imported our dependencies.

Every notebook still has a process of its own, and saves about two seconds. On Windows kernels start as usual.
"""

import multiprocessing
import os
import sys
from functools import partial
from pathlib import Path
from unittest.mock import patch

import joblib
import nbval.kernel
from jupyter_client import KernelManager
from jupyter_client.provisioning import LocalProvisioner


def serve(arguments, folder):
    from ipykernel.kernelapp import launch_new_instance

    os.setsid()  # so that stopping the kernel stops its workers too
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    launch_new_instance(arguments, parent_handle=os.getppid())


class ForkedKernel:
    """The part of `subprocess.Popen` that Jupyter uses."""

    stdin = stdout = stderr = None

    def __init__(self, arguments, folder):
        self.process = multiprocessing.get_context("forkserver").Process(target=serve, args=(arguments, folder))
        search = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
        with patch.dict(os.environ, PYTHONPATH=search):  # the server does not inherit sys.path
            self.process.start()
        self.pid = self.process.pid
        self.send_signal = partial(os.kill, self.pid)

    def poll(self):
        return self.process.exitcode

    def wait(self):
        self.process.join()
        return self.poll()


class ForkingProvisioner(LocalProvisioner):
    async def launch_kernel(self, cmd, **options):
        self.process = ForkedKernel(cmd[cmd.index("-f") :], options["cwd"])
        self.pid = self.pgid = self.process.pid
        return self.connection_info


class ForkingManager(KernelManager):
    def __init__(self, **options):
        super().__init__(**options)
        self.provisioner = ForkingProvisioner(kernel_spec=self.kernel_spec, parent=self)


def pytest_configure():
    if sys.platform != "win32":
        multiprocessing.set_forkserver_preload([__name__, "preloaded"])
        nbval.kernel.KernelManager = ForkingManager


def pytest_xdist_auto_num_workers():
    return joblib.cpu_count() + 1  # each spends part of its time waiting for a kernel or a cluster
