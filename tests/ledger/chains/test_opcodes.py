"""The shortcuts change nothing: py-evm as it comes ends every program in the same way."""

import logging
import random
from collections import Counter

import pytest
from eth.constants import BLANK_ROOT_HASH
from eth.db.atomic import AtomicDB
from eth.vm.execution_context import ExecutionContext
from eth.vm.forks.prague.computation import PragueComputation
from eth.vm.forks.prague.state import PragueState
from eth.vm.message import Message

from ledger.chains.opcodes import Computation

SOMEONE = bytes(range(20))
CONTEXT = ExecutionContext(SOMEONE, 1, 1, 0, bytes(32), 10**7, [], 1, 0, 0)
STACK_MOVES = [0x50, 0x5B, *range(0x5F, 0xA0)]
MEMORY = [0x20, 0x35, 0x37, 0x39, 0x51, 0x52, 0x53, 0x58, 0x59, 0x5A, 0x5E, 0xA0]
# py-evm's stack holds these opcodes' values as bytes of any length.
MEMORY += [0x30, 0x31, 0x33, 0x3B, 0x5C, 0x5D]
ARITHMETIC = [*range(0x01, 0x0C), *range(0x10, 0x1E)]


def ending(kind, code, gas):
    state = PragueState(AtomicDB(), CONTEXT, BLANK_ROOT_HASH)
    message = Message(gas, SOMEONE, SOMEONE, 0, bytes(range(70)), code)
    run = kind.apply_computation(state, message, state.get_transaction_context_class()(0, SOMEONE))
    stack = [it if isinstance(it, int) else int.from_bytes(it) for it in run._stack.values]
    fault = run.is_error and (type(run.error).__name__, str(run.error))
    gas_left, memory = run._gas_meter.gas_remaining, run._memory._bytes
    return fault, gas_left, stack, memory, run.output, run.get_log_entries()


def program(draw):
    code = b"".join(bytes([0x60, draw.randrange(99)]) for _ in range(draw.choice([0, 3, 30, 30])))
    for _ in range(draw.randrange(1, 40)):
        opcode = draw.choice(draw.choices([STACK_MOVES, MEMORY, ARITHMETIC], [5, 1, 3])[0])
        if draw.random() < 0.05:  # a jump, to the next JUMPDEST or near it
            target = len(code) + 4 + draw.choice([0, 0, 0, 0, -2, 1])
            code += b"\x61" + target.to_bytes(2) + bytes([draw.choice([0x56, 0x57]), 0x5B])
        else:
            code += bytes([opcode]) + draw.randbytes(opcode - 0x5F if 0x5F < opcode < 0x80 else 0)
    return code[: len(code) - draw.randrange(3)] + draw.randbytes(draw.random() < 0.1)


def test_random_programs():
    draw, faults = random.Random(0), Counter()
    for _ in range(500):
        code, gas = program(draw), draw.choice([draw.randrange(200), 50_000])
        expected = ending(PragueComputation, code, gas)
        assert ending(Computation, code, gas) == expected, code.hex()
        faults[expected[0] and expected[0][0]] += 1
    assert faults.keys() >= {False, "OutOfGas", "InsufficientStack", "InvalidJumpDestination"}


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("5f" * 1024 + "9f", False),
        ("5f" * 1025, "FullStack"),
        ("5f" * 1024 + "80", "FullStack"),
        ("5f" * 1024 + "58", "FullStack"),
        ("5f" * 15 + "8f", "InsufficientStack"),
        ("5f" * 16 + "9f", "InsufficientStack"),
        ("5f" * 1023 + "5f5f5050", "FullStack"),  # it would end within the limit
        ("5f" * 1023 + "5f505f50", False),
        ("50", "InsufficientStack"),
        ("5f015f5f", "InsufficientStack"),
        ("5f1519", False),
        ("5b" * 48 + "6001", False),  # a push ends the longest run
        ("600456605b", "InvalidInstruction"),  # into the data of a push
        ("62ff", False),  # a push that is cut short
    ],
    ids=lambda it: str(it)[-16:],
)
def test_the_edges(code, fault):
    found = ending(Computation, bytes.fromhex(code), 9_000)
    assert found == ending(PragueComputation, bytes.fromhex(code), 9_000)
    assert (found[0] and found[0][0]) == fault


def test_a_program_that_logs_everything_can_still_run_code(caplog):
    caplog.set_level(1)
    assert not Computation.logger.isEnabledFor(logging.DEBUG - 1)
    assert ending(Computation, bytes.fromhex("6002600301"), 9)[:3] == (False, 0, [5])
