"""Ending the process on a second SIGTERM or Ctrl-C, even if Python never runs again.

Python's handlers wait for the interpreter, which an endless loop in compiled code never returns to. So a
few lines of machine code see each signal first, and then pass it on.
"""

import contextlib
import ctypes
import functools
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM)
ECHO_NANOSECONDS = 200_000_000
"""A repeat this soon is the same request: `timeout` and launchers signal both a process and its group."""

HANDLER = f"""
@first = global i64 0
@earlier = global [{max(ENDING_SIGNALS) + 1} x ptr] zeroinitializer
declare i32 @clock_gettime(i32, ptr)
declare ptr @signal(i32, ptr)
declare i32 @raise(i32)

define void @handle(i32 %number) {{
  %clock = alloca i64, i32 2
  call i32 @clock_gettime(i32 {time.CLOCK_MONOTONIC}, ptr %clock)
  %seconds = load i64, ptr %clock
  %second_field = getelementptr i64, ptr %clock, i32 1
  %nanoseconds = load i64, ptr %second_field
  %scaled = mul i64 %seconds, 1000000000
  %now = add i64 %scaled, %nanoseconds
  %exchange = cmpxchg ptr @first, i64 0, i64 %now seq_cst seq_cst
  %then = extractvalue {{i64, i1}} %exchange, 0
  %is_first = extractvalue {{i64, i1}} %exchange, 1
  %gap = sub i64 %now, %then
  %is_echo = icmp slt i64 %gap, {ECHO_NANOSECONDS}
  %is_spared = or i1 %is_first, %is_echo
  br i1 %is_spared, label %spare, label %end
end:
  call ptr @signal(i32 %number, ptr null)
  call i32 @raise(i32 %number)
  ret void
spare:
  %slot = getelementptr ptr, ptr @earlier, i32 %number
  %handler = load ptr, ptr %slot
  %is_ignored = icmp eq ptr %handler, inttoptr (i64 {int(signal.SIG_IGN)} to ptr)
  br i1 %is_ignored, label %done, label %pass_on
pass_on:
  call void %handler(i32 %number)
  br label %done
done:
  ret void
}}
"""
"""Only the first signal and its echoes reach the `earlier` handler. A later one takes its default action."""

_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)


@contextlib.contextmanager
def ending_on_second_signal() -> Iterator[None]:
    """Enter this after setting Python's handlers. At a prompt or in a notebook, Ctrl-C is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [signal.SIGTERM] if hasattr(sys, "ps1") else ENDING_SIGNALS
    earlier = guard([number for number in numbers if is_main and callable(signal.getsignal(number))])
    if earlier:
        _loaded()[1].value = 0
    try:
        yield
    finally:
        for number, handler in earlier.items():
            if _get_handler(number) == _loaded()[0]:
                _set_handler(number, handler)


def guard(numbers: Iterable[int]) -> dict[int, int]:
    """Put the machine code in front of the handlers of these signals, which are returned."""
    earlier = {}
    for number in numbers:
        ours, _, table = _loaded()
        if (handler := _get_handler(number)) not in (None, ours):
            earlier[number] = table[number] = handler
            _set_handler(number, ours)
    return earlier


@functools.cache
def _loaded() -> tuple[int, Any, Any]:
    """The handler's address, and its two variables."""
    import llvmlite.binding as llvm

    from patchy_mpi.native.target import processor

    processor()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=0, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(HANDLER), machine)
    engine.finalize_object()
    first = ctypes.c_int64.from_address(engine.get_global_value_address("first"))
    table = ctypes.cast(engine.get_global_value_address("earlier"), ctypes.POINTER(ctypes.c_void_p))
    address = engine.get_function_address("handle")
    engine.detach()  # never freed, since a signal may come while Python shuts down
    return address, first, table
