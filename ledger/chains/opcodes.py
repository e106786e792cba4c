"""py-evm's interpreter, with fewer Python calls on the way to its opcodes.

Each shortcut is taken only where nothing can go wrong. All arithmetic, jumps, state and faults are
left to py-evm's own code.
"""

import logging
import weakref
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from eth.vm.code_stream import CodeStream
from eth.vm.forks.prague.computation import PragueComputation
from eth.vm.opcode import _FastOpcode
from eth.vm.opcode_values import DUP1, EXP, JUMPDEST, JUMPI, POP, PUSH0, SAR, STOP, SWAP1, SWAP16
from eth.vm.stack import Stack
from eth_utils import get_extended_debug_logger

_STACK_LIMIT, _MOST_OPERANDS = 1024, 3
# These pay a fixed cost before their logic runs. The rest, such as calls, charge for themselves.
_FIXED = {
    number: opcode
    for number, opcode in PragueComputation.opcodes.items()
    if isinstance(opcode, _FastOpcode)
}
# Arithmetic that touches the stack alone, and so needs neither the position nor the gas.
_PURE = {
    number: opcode.logic_fn
    for number, opcode in _FIXED.items()
    if STOP < number <= SAR and number != EXP
}


class _Program(dict[int, tuple[int, int, int, int]]):
    """By position, once it is met: the opcode, its cost, its operand, and the next position."""

    def __init__(self, code: bytes) -> None:
        self._code = code
        self.jump_targets: tuple[set[int], set[int]] = set(), set()

    def __missing__(self, position: int) -> tuple[int, int, int, int]:
        opcode = self._code[position] if position < len(self._code) else STOP
        following, operand = position + 1, 0
        if PUSH0 <= opcode < DUP1:
            size = opcode - PUSH0
            operand = int.from_bytes(self._code[following : following + size].ljust(size, b"\0"))
            following += size
        elif DUP1 <= opcode <= SWAP16:  # how deep in the stack it reaches
            operand = opcode - DUP1 + 1 if opcode < SWAP1 else opcode - SWAP1 + 2
        cost = _FIXED[opcode].gas_cost if opcode in _FIXED else 0
        return self.setdefault(position, (opcode, cost, operand, following))


_program = lru_cache(maxsize=32)(_Program)


class _Code(CodeStream):
    """Charges fixed costs, and runs the opcodes that touch the stack alone, which are most."""

    def __init__(self, code: bytes, computation: Any) -> None:
        super().__init__(code)
        # Weakly, or a call's memory would wait for the collector.
        self._program, self._computation = _program(code), weakref.ref(computation)
        self.valid_positions, self.invalid_positions = self._program.jump_targets

    def __iter__(self) -> Iterator[int]:
        computation: Any = self._computation()
        program, meter, values = self._program, computation._gas_meter, computation._stack.values
        position, gas = self.program_counter, meter.gas_remaining
        while True:
            opcode, cost, operand, position = program[position]
            if cost > gas:
                meter.gas_remaining = gas
                meter.consume_gas(cost, _FIXED[opcode].mnemonic)
            gas -= cost
            if PUSH0 <= opcode <= SWAP16:
                depth = len(values)
                if opcode < DUP1:
                    if depth < _STACK_LIMIT:
                        values.append(operand)
                        continue
                elif opcode < SWAP1:
                    if operand <= depth < _STACK_LIMIT:
                        values.append(values[-operand])
                        continue
                elif operand <= depth:
                    values[-1], values[-operand] = values[-operand], values[-1]
                    continue
            elif opcode in _PURE and len(values) >= _MOST_OPERANDS:
                _PURE[opcode](computation)
                continue
            elif opcode == JUMPDEST:
                continue
            elif opcode == POP and values:
                values.pop()
                continue
            self.program_counter, meter.gas_remaining = position, gas
            yield opcode
            position, gas = self.program_counter, meter.gas_remaining


class _Stack(Stack):
    def push_int(self, value: int) -> None:
        if len(self.values) < _STACK_LIMIT:
            self.values.append(value)
        else:
            super().push_int(value)

    def pop1_int(self) -> int:
        value = self.values.pop() if self.values else super().pop1_int()
        return value if isinstance(value, int) else int.from_bytes(value)

    def pop_ints(self, num_items: int) -> tuple[int, ...]:
        values = self.values
        if num_items != 2 or len(values) < 2:
            return super().pop_ints(num_items)
        first, second = values.pop(), values.pop()
        return (
            first if isinstance(first, int) else int.from_bytes(first),
            second if isinstance(second, int) else int.from_bytes(second),
        )


class Computation(PragueComputation):
    opcodes: dict[int, Any] = PragueComputation.opcodes | {
        number: opcode.logic_fn for number, opcode in _FIXED.items()
    }
    # py-evm's trace of each opcode needs its own objects, so it stays off at any log level.
    logger = get_extended_debug_logger(__name__)
    logger.setLevel(logging.DEBUG)
    _memory: Any

    def __init__(self, state: Any, message: Any, transaction_context: Any) -> None:
        super().__init__(state, message, transaction_context)
        self._stack = _Stack()
        self.code = _Code(message.code, self)

    def extend_memory(self, start_position: int, size: int) -> None:
        if start_position + size > len(self._memory._bytes):
            super().extend_memory(start_position, size)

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
