// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

// Energy is in Wh, prices and rates in millionths per kWh, and money in billionths, so energy
// times price is money with nothing to round.

uint256 constant WHOLE_BPS = 10_000;
uint256 constant MAX_SLOTS = 100;

/// @notice Prices that hold from `firstSlot` until the next period.
struct Period {
    uint8 firstSlot;
    uint32 cap;
    uint32 referencePrice;
    uint32 retail;
}

/// @notice One day's terms. They are fixed when the day opens, and every offer signs their hash.
struct Terms {
    uint32 day; // YYYYMMDD, which a wallet shows readably
    uint40 start;
    uint40 gate;
    uint40 settleBy;
    uint40 readBy;
    uint8 slotCount;
    uint8 clockChange; // the first slot after the clocks change
    uint8 windowStart;
    uint8 windowEnd; // the first slot after the trading window
    uint32 floor;
    uint32 feedIn;
    uint32 maxRate;
    uint16 buyerShareBps;
    bool payAsBid;
    Period[] periods;
}

/// @notice What a seller agrees to pay for its connection, and how.
struct FeeTerms {
    uint96 amount;
    bool fromDeposit;
    uint16 shareBps; // of each day's sale proceeds, unless `fromDeposit`
}

/// @notice A day moves only forward. It skips `Clearing` where it has no orders or is voided
/// first, and a market without meters skips `Unlocking` and `Metering`.
enum Stage {
    Unopened,
    Open,
    Clearing,
    Unlocking,
    Metering,
    Paying,
    Closed
}

/// @notice Why an offer was not accepted.
enum Rejection {
    None,
    NotRegistered,
    StaleNonce,
    Malformed,
    BadSlot,
    BadAmount,
    PriceOutsideBand,
    MayNotSell,
    BadSignature,
    Unfunded
}
