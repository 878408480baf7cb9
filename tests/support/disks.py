"""Disks that really refuse a write, for root too. Linux only."""

import ctypes
import resource
import sys
from contextlib import contextmanager
from unittest.mock import patch

_CAPABILITY_VERSION_3, _CAP_DAC_OVERRIDE = 0x20080522, 1 << 1


@contextmanager
def full_beyond(size_bytes):
    """A write fails once its file is this large."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        # Python would keep a module's bytecode even if it were cut short.
        with patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def read_only(folder):
    """Meanwhile this thread gives up root's power to ignore permissions, if it has it."""
    libc, header = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0)
    capabilities = (ctypes.c_uint32 * 6)()
    assert libc.capget(header, capabilities) == 0
    effective, modes = capabilities[0], {path: path.stat().st_mode for path in (folder, *folder.rglob("*"))}
    try:
        for path, mode in modes.items():
            path.chmod(mode & ~0o222)
        capabilities[0] = effective & ~_CAP_DAC_OVERRIDE
        assert libc.capset(header, capabilities) == 0
        yield
    finally:
        capabilities[0] = effective
        libc.capset(header, capabilities)
        for path, mode in modes.items():
            path.chmod(mode)
