// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

interface Cheats {
    function coinbase(address) external;
    function deployCode(string calldata artifact) external returns (address);
    function parseJson(string calldata json, string calldata key)
        external
        pure
        returns (bytes memory);
    function readFile(string calldata path) external view returns (string memory);
    function revertToState(uint256 snapshot) external returns (bool);
    function snapshotState() external returns (uint256);
    function stopPrank() external;
    function toString(uint256 value) external pure returns (string memory);
    function writeLine(string calldata path, string calldata line) external;
}

/// @notice Tries each mutant against the plain tests, and writes down those that fail one.
/// @dev It is one forge test, since starting forge costs far more than catching a mutant does.
contract Hunt {
    struct Test {
        address suite;
        uint256 snapshot; // after the suite's `setUp`
        bytes call;
    }

    Cheats constant vm = Cheats(address(uint160(uint256(keccak256("hevm cheat code")))));
    uint256 constant TEST_GAS = 400_000_000; // some mutants loop for ever

    function test_Hunt() public {
        string memory plan = vm.readFile("hunt/plan.json");
        Test[] memory tests = _setUp(
            abi.decode(vm.parseJson(plan, ".suites"), (string[])),
            abi.decode(vm.parseJson(plan, ".tests"), (string[]))
        );
        uint256[] memory mutants = abi.decode(vm.parseJson(plan, ".mutants"), (uint256[]));
        require(!_isCaught(0, tests), "a test fails with no mutant switched on");
        for (uint256 i = 0; i < mutants.length; ++i) {
            if (_isCaught(mutants[i], tests)) vm.writeLine("hunt/caught", vm.toString(mutants[i]));
        }
        require(!_isCaught(0, tests), "a mutant has left something behind");
    }

    /// @param suites The contract of each test.
    function _setUp(string[] memory suites, string[] memory names)
        private
        returns (Test[] memory tests)
    {
        tests = new Test[](names.length);
        uint256 blank = vm.snapshotState();
        (address suite, uint256 snapshot) = (address(0), 0);
        for (uint256 i = 0; i < names.length; ++i) {
            if (i == 0 || keccak256(bytes(suites[i])) != keccak256(bytes(suites[i - 1]))) {
                vm.revertToState(blank);
                suite = vm.deployCode(suites[i]);
                // A suite that has no `setUp` refuses this, and one whose own fails shows it later.
                (bool ready,) = suite.call(abi.encodeWithSignature("setUp()"));
                ready;
                snapshot = vm.snapshotState();
            }
            tests[i] = Test(suite, snapshot, abi.encodeWithSignature(string.concat(names[i], "()")));
        }
    }

    function _isCaught(uint256 mutant, Test[] memory tests) private returns (bool) {
        for (uint256 i = 0; i < tests.length; ++i) {
            vm.revertToState(tests[i].snapshot);
            vm.stopPrank();
            vm.coinbase(address(uint160(mutant)));
            if (_passes(tests[i].suite, tests[i].call)) continue;
            // Neighbouring checks are mostly caught by the same suite, so that goes first.
            _move(tests, i, 0);
            uint256 front = 1;
            for (uint256 j = 1; j < tests.length; ++j) {
                if (tests[j].snapshot == tests[0].snapshot) _move(tests, j, front++);
            }
            return true;
        }
        return false;
    }

    function _move(Test[] memory tests, uint256 from, uint256 to) private pure {
        for (; from > to; --from) {
            (tests[from], tests[from - 1]) = (tests[from - 1], tests[from]);
        }
    }

    /// @dev In assembly, as Solidity would take more memory for each call.
    function _passes(address suite, bytes memory data) private returns (bool passed) {
        assembly {
            passed := call(TEST_GAS, suite, 0, add(data, 32), mload(data), 0, 0)
        }
    }
}
