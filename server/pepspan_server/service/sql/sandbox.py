"""Takes from a process, for good, the means to change any file. It binds root too.

A seccomp filter admits the system calls that reading and computing need, and no others. Unlike
Landlock it needs no recent kernel, and covers permissions, times and sockets as well. libseccomp
compiles the filter; it comes with systemd and apt, but has no binding on PyPI that is kept up.
"""

import ctypes
import errno
import os
import sys

from pepspan_engine.runtime.errors import PepspanError

IS_SUPPORTED = sys.platform == "linux"

_ADMITTED_CALLS = (
    # No descriptor that could write to a file is open, and none can be had.
    "read readv pread64 preadv write writev lseek close fcntl fadvise64 poll ppoll",
    "stat lstat fstat newfstatat statx statfs fstatfs access faccessat faccessat2",
    "getdents64 getcwd readlink readlinkat",
    "brk mmap munmap mremap mprotect madvise membarrier",
    "clone clone3 futex rseq set_robust_list sched_yield sched_getaffinity getcpu exit exit_group",
    "rt_sigaction rt_sigprocmask rt_sigreturn sigaltstack restart_syscall",
    "clock_gettime clock_getres clock_nanosleep nanosleep gettimeofday time",
    "getpid gettid getuid geteuid getgid getegid getrandom getrusage getrlimit sysinfo uname",
)
_FLAGS_ARGUMENT = {"open": 1, "openat": 2}
_WRITING_FLAGS = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC

# From seccomp.h. ENOSYS makes the C library fall back from a newer call to one that is admitted.
_ALLOW, _REFUSE = 0x7FFF0000, 0x00050000 | errno.ENOSYS
_ALL_THREADS, _MASKED_EQUAL = 4, 7


class SandboxError(PepspanError):
    """A Linux on which the filter cannot be set."""


class _Condition(ctypes.Structure):
    """seccomp.h's `scmp_arg_cmp`: the argument's bits under `mask` equal `value`."""

    _fields_ = (
        ("argument", ctypes.c_uint),
        ("comparison", ctypes.c_int),
        ("mask", ctypes.c_uint64),
        ("value", ctypes.c_uint64),
    )


def forbid_writing() -> None:
    """Confine all threads of this process. Where not `IS_SUPPORTED`, do nothing."""
    if not IS_SUPPORTED:
        return
    try:
        library = ctypes.CDLL("libseccomp.so.2")
    except OSError:
        raise SandboxError("remote SQL needs libseccomp; install it on the server.") from None
    library.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(library.seccomp_init(ctypes.c_uint32(_REFUSE)))

    def admit(call: str, *conditions: _Condition) -> None:
        # -1 is a call that is newer than the library. It stays refused.
        if (number := library.seccomp_syscall_resolve_name(call.encode())) != -1:
            array = (_Condition * len(conditions))(*conditions)
            _require(library.seccomp_rule_add_array(rules, _ALLOW, number, len(array), array))

    _require(library.seccomp_attr_set(rules, _ALL_THREADS, 1))
    for call in " ".join(_ADMITTED_CALLS).split():
        admit(call)
    for call, argument in _FLAGS_ARGUMENT.items():
        admit(call, _Condition(argument, _MASKED_EQUAL, _WRITING_FLAGS, 0))
    # It may read limits but set none, and `abort` signals the process itself.
    admit("prlimit64", _Condition(2, _MASKED_EQUAL, 2**64 - 1, 0))
    admit("tgkill", _Condition(0, _MASKED_EQUAL, 2**32 - 1, os.getpid()))
    _require(library.seccomp_load(rules))


def _require(status: int) -> None:
    if status:
        raise SandboxError(
            f"remote SQL needs seccomp, which the server's system refuses: {os.strerror(-status)}."
        )
