"""confine.py PROFILE COMMAND...: runs a command under a Docker seccomp profile, by libseccomp."""

import ctypes
import json
import os
import sys
from pathlib import Path

ACTIONS = {"SCMP_ACT_ALLOW": 0x7FFF0000, "SCMP_ACT_ERRNO": 0x00050000}
OPERATORS = {"SCMP_CMP_MASKED_EQ": 7}


class Comparison(ctypes.Structure):
    _fields_ = [
        ("index", ctypes.c_uint),
        ("op", ctypes.c_int),
        ("value", ctypes.c_uint64),
        ("valueTwo", ctypes.c_uint64),
    ]


try:
    seccomp = ctypes.CDLL("libseccomp.so.2")
except OSError as error:
    print(error, file=sys.stderr)
    sys.exit(77)
profile = json.loads(Path(sys.argv[1]).read_text())
seccomp.seccomp_init.restype = ctypes.c_void_p
default = ACTIONS[profile["defaultAction"]] | profile["defaultErrnoRet"]
context = ctypes.c_void_p(seccomp.seccomp_init(default))
for rule in profile["syscalls"]:
    tests = [Comparison(**a | {"op": OPERATORS[a["op"]]}) for a in rule.get("args", [])]
    array = (Comparison * len(tests))(*tests)
    for name in rule["names"]:
        # Like Docker, leave out calls that are newer than the library.
        if (number := seccomp.seccomp_syscall_resolve_name(name.encode())) >= 0:
            action = ACTIONS[rule["action"]]
            assert seccomp.seccomp_rule_add_array(context, action, number, len(tests), array) == 0
assert seccomp.seccomp_load(context) == 0
os.execvp(sys.argv[2], sys.argv[2:])
