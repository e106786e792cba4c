// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @notice A token with the habits that real ones have, each behind a switch.
contract OddToken is ERC20("Odd", "ODD") {
    enum Answer {
        True,
        False,
        Nothing
    }

    uint8 private immutable _decimals;
    Answer private _answer;
    uint256 private _fee;
    bytes private _callback;
    /// @notice What the market answered to the callback.
    bytes public callbackResult;

    constructor(uint8 decimals_) {
        _decimals = decimals_;
    }

    function behave(Answer answer, uint256 fee, bytes memory callback) external {
        (_answer, _fee, _callback) = (answer, fee, callback);
    }

    function mint(address to, uint256 amount) external {
        _mint(to, amount);
    }

    function decimals() public view override returns (uint8) {
        return _decimals;
    }

    function transfer(address to, uint256 amount) public override returns (bool) {
        return _move(msg.sender, to, amount);
    }

    function transferFrom(address from, address to, uint256 amount) public override returns (bool) {
        return _move(from, to, amount);
    }

    function _move(address from, address to, uint256 amount) private returns (bool) {
        if (_answer == Answer.False) return false;
        bytes memory callback = _callback;
        delete _callback;
        if (callback.length != 0) (, callbackResult) = msg.sender.call(callback);
        _transfer(from, to, amount);
        _burn(to, _fee);
        if (_answer == Answer.True) return true;
        assembly {
            return(0, 0)
        }
    }
}
