// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

// Energy is in Wh, prices and rates in millionths per kWh, and money in billionths, as in v1.
// A slot's energy has 22 bits and a price with its wheeling 33, so a day's money fits in 63.

/// @notice Rates and prices that hold from `firstSlot` until the next period.
/// @dev Where `floor` is above `cap` the slot is closed: it takes no order and shares nothing.
struct Period {
    uint8 firstSlot;
    int40 retail;
    int40 feedIn;
    int40 floor;
    int40 cap;
    uint32 referencePrice;
    uint32 sharingRate; // wheeling on shared energy
}

/// @notice One day's terms. Every offer signs their hash. Their times never change, and their rates
/// only on a day that has no trade and can get none.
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
    uint32 maxRate;
    uint16 buyerShareBps;
    bool ratioPrice; // share at the supply-demand ratio's price, not the reference price
    Period[] periods;
}

/// @notice What a seller agrees to pay for its connection, as a share of its gain.
struct Fee {
    uint96 amount;
    uint16 shareBps;
}

/// @notice Where a member is on the feeder, and what it may do there.
struct Connection {
    uint32 bus;
    uint8 phase; // 1 to 3 for A to C, or 0 for all three
    uint24 limitWatts; // 0 on a day of which it is no member
    bool sells;
}

/// @notice A key's agreement to one action, which anyone may relay.
struct Consent {
    uint64 nonce; // the account's next
    uint40 expiry;
    bytes signature; // may be empty where the key sends the transaction itself
}

/// @notice A key that may make a member's offers, and do nothing else.
struct Delegate {
    address key;
    uint64 dailyLock;
    uint32 lastDay;
}

/// @notice Why an offer was not accepted. It begins as v1's does.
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
    Unfunded,
    NonceTooHigh,
    NotAMemberThatDay,
    BeyondDelegation,
    MemberHasSpoken
}
