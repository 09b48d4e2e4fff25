"""The program that `worker.py` starts. It imports nothing of ours.

It takes a pickled request from stdin, and answers with a pickle on stdout or, on failure, with a
line on stderr and status 1.
"""

import os
import pickle
import re
import runpy
import sys


def _cause(error: BaseException) -> str:
    """The system's own words where it refused: HDF5 buries them in a long message."""
    while error.__context__:  # closing a file after a failure fails too
        error = error.__context__
    if code := re.search(r"errno = ([1-9]\d*)", str(error)):
        return os.strerror(int(code[1]))
    if isinstance(error, KeyError):
        return f"it lacks or does not know {error}"
    return " ".join(str(error).split()) or "an entry is out of place"


if __name__ == "__main__":
    script, task, arguments = pickle.load(sys.stdin.buffer)
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the libraries may print
    try:
        with answer:
            pickle.dump(runpy.run_path(script, run_name="__main__")[task](*arguments), answer)
    except Exception as error:
        os.write(2, f"\n{_cause(error)}".encode(errors="replace"))
        os._exit(1)  # HDF5's clean-up of a failed file would add noise, or crash
