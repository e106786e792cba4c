"""py-evm's interpreter, with fewer Python calls on the way to its opcodes.

Each shortcut is taken only where nothing can go wrong. All arithmetic, jumps, state and faults are
left to py-evm's own code.
"""

import logging
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from eth.vm.code_stream import CodeStream
from eth.vm.forks.prague.computation import PragueComputation
from eth.vm.opcode import _FastOpcode
from eth.vm.opcode_values import (
    ADD,
    ADDMOD,
    DUP1,
    EXP,
    ISZERO,
    JUMPDEST,
    JUMPI,
    MULMOD,
    NOT,
    POP,
    PUSH0,
    SAR,
    STOP,
    SWAP1,
    SWAP16,
)
from eth.vm.stack import Stack
from eth_utils import get_extended_debug_logger

_STACK_LIMIT = 1024
# A run that fails is read again from its second opcode, so a long one would cost its square.
_LONGEST_RUN = 48
# These pay a fixed cost before their logic runs. The rest, such as calls, charge for themselves.
_FIXED = {
    number: opcode
    for number, opcode in PragueComputation.opcodes.items()
    if isinstance(opcode, _FastOpcode)
}
# Arithmetic on one or two values of the stack, which needs neither the position nor the gas.
_PURE = {number for number in _FIXED if STOP < number <= SAR} - {ADDMOD, MULMOD, EXP}
_STACK_ALONE = _PURE | {POP, JUMPDEST, *range(PUSH0, SWAP16 + 1)}


class _Run(NamedTuple):
    """Opcodes that touch the stack alone, which are most, and then one of any kind."""

    # Each step names its kind by the first opcode of that kind, such as ADD for arithmetic.
    steps: tuple[tuple[int, Any], ...]
    last: int
    following: int
    # With this gas, and a stack of a size within these bounds, no step can fail.
    cost: int
    least: int
    most: int


class _Program(dict[int, _Run]):
    """The run that starts at each position, once it is met."""

    def __init__(self, code: bytes) -> None:
        self._code = code
        self.jump_targets: tuple[set[int], set[int]] = set(), set()

    def opcode(self, position: int) -> int:
        return self._code[position] if position < len(self._code) else STOP

    def __missing__(self, start: int) -> _Run:
        steps: list[tuple[int, Any]] = []
        step: tuple[int, Any]
        position, cost, growth, deepest, highest = start, 0, 0, 0, 0
        for count in range(_LONGEST_RUN + 1):
            opcode, position = self.opcode(position), position + 1
            cost += _FIXED[opcode].gas_cost if opcode in _FIXED else 0
            if opcode not in _STACK_ALONE or count == _LONGEST_RUN:
                break
            if opcode == JUMPDEST:
                continue
            if opcode in _PURE:
                reach = 1 if opcode in (ISZERO, NOT) else 2
                step, adds = (ADD, _FIXED[opcode].logic_fn), 1 - reach
            elif opcode == POP:
                step, reach, adds = (POP, None), 1, -1
            elif opcode < DUP1:
                size = opcode - PUSH0
                value = int.from_bytes(self._code[position : position + size].ljust(size, b"\0"))
                step, reach, adds, position = (PUSH0, value), 0, 1, position + size
            elif opcode < SWAP1:
                reach = opcode - DUP1 + 1
                step, adds = (DUP1, -reach), 1
            else:
                reach = opcode - SWAP1 + 2
                step, adds = (SWAP1, -reach), 0
            steps.append(step)
            deepest, growth = max(deepest, reach - growth), growth + adds
            highest = max(highest, growth)
        run = _Run(tuple(steps), opcode, position, cost, deepest, _STACK_LIMIT - highest)
        return self.setdefault(start, run)


_program = lru_cache(maxsize=32)(_Program)


class _Operands:
    """All that py-evm's arithmetic asks of a computation."""

    def __init__(self, values: list[Any]) -> None:
        self._values, self.stack_push_int, self.stack_pop1_int = values, values.append, values.pop

    def stack_pop_ints(self, _: int) -> tuple[int, int]:
        return self._values.pop(), self._values.pop()


class _Code(CodeStream):
    """Charges fixed costs and takes the steps of each run. It yields the rest to py-evm."""

    def __init__(self, code: bytes, meter: Any, values: list[Any]) -> None:
        super().__init__(code)
        self._program, self._meter, self._values = _program(code), meter, values
        self.valid_positions, self.invalid_positions = self._program.jump_targets

    def __iter__(self) -> Iterator[int]:
        program, meter, values = self._program, self._meter, self._values
        unchecked = _Operands(values)
        while True:
            steps, opcode, following, cost, least, most = program[self.program_counter]
            if cost <= meter.gas_remaining and least <= len(values) <= most:
                meter.gas_remaining -= cost
                self.program_counter = following
                for kind, operand in steps:
                    if kind == PUSH0:
                        values.append(operand)
                    elif kind == ADD:
                        operand(unchecked)
                    elif kind == DUP1:
                        values.append(values[operand])
                    elif kind == SWAP1:
                        values[-1], values[operand] = values[operand], values[-1]
                    else:
                        values.pop()
            else:  # py-evm takes one opcode at a time, and finds the fault
                opcode = program.opcode(self.program_counter)
                self.program_counter += 1
                if opcode in _FIXED:
                    meter.consume_gas(_FIXED[opcode].gas_cost, _FIXED[opcode].mnemonic)
            yield opcode


class _Stack(Stack):
    """It holds integers only, where py-evm's holds bytes too."""

    values: list[Any]

    def push_bytes(self, value: bytes) -> None:
        if len(self.values) < _STACK_LIMIT:
            self.values.append(int.from_bytes(value))
        else:
            super().push_bytes(value)

    def push_int(self, value: int) -> None:
        if len(self.values) < _STACK_LIMIT:
            self.values.append(value)
        else:
            super().push_int(value)

    def pop1_bytes(self) -> bytes:
        return int.to_bytes(self.values.pop(), 32) if self.values else super().pop1_bytes()

    def pop1_int(self) -> int:
        return self.values.pop() if self.values else super().pop1_int()

    def pop_ints(self, num_items: int) -> tuple[int, ...]:
        values = self.values
        if num_items != 2 or len(values) < 2:
            return super().pop_ints(num_items)
        return values.pop(), values.pop()


class Computation(PragueComputation):
    opcodes: dict[int, Any] = PragueComputation.opcodes | {
        number: opcode.logic_fn for number, opcode in _FIXED.items()
    }
    # py-evm's trace of each opcode needs its own objects, so it stays off at any log level.
    logger = get_extended_debug_logger(__name__)
    logger.setLevel(logging.DEBUG)
    _memory: Any
    # py-evm has these as cached properties, which Python is slow to look up.
    stack_push_int: Any = None
    stack_push_bytes: Any = None
    stack_pop1_int: Any = None
    stack_pop1_bytes: Any = None
    stack_pop_ints: Any = None

    def __init__(self, state: Any, message: Any, transaction_context: Any) -> None:
        super().__init__(state, message, transaction_context)
        self._stack = stack = _Stack()
        self.stack_push_int, self.stack_push_bytes = stack.push_int, stack.push_bytes
        self.stack_pop1_int, self.stack_pop1_bytes = stack.pop1_int, stack.pop1_bytes
        self.stack_pop_ints = stack.pop_ints
        self.code = _Code(message.code, self._gas_meter, stack.values)

    def extend_memory(self, start_position: int, size: int) -> None:
        if start_position + size > len(self._memory._bytes):
            super().extend_memory(start_position, size)

    def memory_read_bytes(self, start_position: int, size: int) -> bytes:
        return bytes(self._memory._bytes[start_position : start_position + size])

    def memory_write(self, start_position: int, size: int, value: bytes) -> None:
        memory, end = self._memory._bytes, start_position + size
        if size == len(value) and end <= len(memory):
            memory[start_position:end] = value
        else:
            super().memory_write(start_position, size, value)


def pausing_computation(pause: Callable[[], None]) -> Any:
    """Every loop passes a JUMPI, whether or not it reads storage."""
    jump = Computation.opcodes[JUMPI]

    def pause_and_jump(computation: Any) -> None:
        pause()
        jump(computation)

    return Computation.configure(opcodes=Computation.opcodes | {JUMPI: pause_and_jump})
