"""The contracts' errors and rejections, in words that say what to put right."""

from enum import IntEnum
from typing import Any

from clearing.units import format_money


class Stage(IntEnum):
    UNOPENED = 0
    OPEN = 1
    CLEARING = 2
    UNLOCKING = 3
    METERING = 4
    PAYING = 5
    CLOSED = 6

    @property
    def words(self) -> str:
        return _STAGES[self]


class Rejection(IntEnum):
    NOT_REGISTERED = 1
    STALE_NONCE = 2
    MALFORMED = 3
    BAD_SLOT = 4
    BAD_AMOUNT = 5
    PRICE_OUTSIDE_BAND = 6
    MAY_NOT_SELL = 7
    BAD_SIGNATURE = 8
    UNFUNDED = 9
    NONCE_TOO_HIGH = 10
    NOT_A_MEMBER_THAT_DAY = 11
    BEYOND_DELEGATION = 12
    MEMBER_HAS_SPOKEN = 13

    @property
    def words(self) -> str:
        return _REJECTIONS[self]


_STAGES = {
    Stage.UNOPENED: "not open",
    Stage.OPEN: "open and not yet settled",
    Stage.CLEARING: "being settled",
    Stage.UNLOCKING: "releasing its locks",
    Stage.METERING: "waiting for meter readings",
    Stage.PAYING: "paying out",
    Stage.CLOSED: "closed",
}
_REJECTIONS = {
    Rejection.NOT_REGISTERED: "its key is not a registered participant's",
    Rejection.STALE_NONCE: "it, or a later offer for that day, has been accepted already",
    Rejection.MALFORMED: "its orders are malformed",
    Rejection.BAD_SLOT: "a slot is repeated, out of order, closed or outside the trading window",
    Rejection.BAD_AMOUNT: "an amount is zero or above the connection limit",
    Rejection.PRICE_OUTSIDE_BAND: "a limit is outside the price band",
    Rejection.MAY_NOT_SELL: "its owner is not registered to sell, or has its fee to deposit, "
    "or is suspended",
    Rejection.BAD_SIGNATURE: "it is not signed by its participant for this market, day and terms",
    Rejection.UNFUNDED: "the free balance, less any debt, is below the most that it could cost",
    Rejection.NONCE_TOO_HIGH: "its nonce is so high that no later offer might replace it",
    Rejection.NOT_A_MEMBER_THAT_DAY: "its owner is not a member on that day",
    Rejection.BEYOND_DELEGATION: "its day or what it locks is beyond what the delegate is allowed",
    Rejection.MEMBER_HAS_SPOKEN: "the member has made its own offer for that day, which stands",
}
_ERRORS = {
    "AlreadyEnding": "the membership ends by then already",
    "BadCorrection": "the correction for participant {0} is malformed or out of order",
    "BadDestination": "tokens sent to that address would be lost",
    "BadFeeTerms": "the fee's share of proceeds is above 100%",
    "BadName": "a name must be 1 to 64 characters long, counted in bytes under the study's rules",
    "BadPhase": "a phase is A, B or C, or none for all three",
    "BadPrices": "the day's prices are out of order, or its retail or feed-in rate is above the "
    "ceiling fixed when the market was created",
    "BadReading": "reading {1} of slot {0} is malformed, out of order, or for a participant "
    "who had not joined",
    "BadSignature": "the signature is not by the right key, or not for these terms",
    "BadSlots": "the day's slots, window or periods are not valid",
    "BadTimes": "the day's date, start, gate and deadlines do not fit, or are too far off",
    "BookMismatch": "the book of slot {0} is not exactly the live orders",
    "CutTooLarge": "slot {0} cuts more than all of order {1}",
    "DayOutOfOrder": "days open in order and once each; this one is not after the last",
    "DeadlineNotReached": "the deadline has not passed yet",
    "DeadlinePassed": "the deadline has passed",
    "DepositBelowFee": "this deposit must cover the connection fee, {money}",
    "ERC20InsufficientAllowance": "the market is not approved to take that many tokens",
    "ERC20InsufficientBalance": "the key holds too few tokens",
    "Error": "the contract refused the call: {0!r}",
    "Expired": "the signed message has expired",
    "FinerThanToken": "the amount is finer than the token's smallest unit",
    "GateClosed": "the gate for that day has closed",
    "GateStillOpen": "the gate for that day has not closed yet",
    "InsufficientFunds": "only {money} is free to withdraw",
    "KeyInUse": "the key {0} holds, or once held, an account in this market",
    "LimitTooLow": "a connection limit must be at least 0.004 kW",
    "MarketFull": "the market has its maximum of 1,200 participants",
    "NameFixed": "the key is registered already, under another name",
    "NameTaken": "another participant has that name",
    "NoRecovery": "no recovery of that account is under way",
    "NotAMember": "participant {0} is not a member on that day",
    "NotAnUpgrade": "the key is registered already; registering again can only raise its limit "
    "or let it sell, under the same name and bus",
    "NotOperator": "only the operator's key may do this",
    "NotOracle": "only the oracle's key may do this",
    "NotTheLiveOffer": "these are not the live orders of participant {0}",
    "NotTheNextSlot": "slot {0} is not the next to need readings",
    "NotTheOriginal": "slot {0} is not given as it was settled",
    "NotTheRelayer": "only the utility, or the relayer that it named, may send its readings",
    "NotTheSlotHashes": "another transaction has taken the day a step further; try again",
    "NotTheSettledTrades": "these are not the settled trades of slot {0}",
    "OutOfPriority": "order {1} of slot {0} is out of priority",
    "OwnableUnauthorizedAccount": "only the test token's owner may do this",
    "PartHasNoCode": "a part of the market has not been deployed",
    "RateAboveMaximum": "the wheeling rate of trade {0} is above the day's maximum",
    "ReadingAboveLimit": "a reading in slot {0} is above the connection limit of participant {1}",
    "RecoveryNotDue": "the 14 days in which the old key can stop the recovery are not over",
    "ReferenceUsed": "a payment with that reference has been recorded already",
    "SafeERC20FailedOperation": "the token refused the transfer",
    "StaleRevision": "that correction for participant {0}, or a later one, is recorded already",
    "StillAMember": "the membership of participant {0} is not over",
    "TokenShortfall": "the token delivered less than was sent, so the market cannot use it",
    "TooFarAhead": "a day opens at most 31 days before its gate",
    "TooLittleGas": "the transaction has too little gas to check a wallet's or passkey's signature",
    "TooMuchDeposited": "the market cannot hold that much",
    "UnknownAccount": "that is not an account of this market",
    "UnknownFunction": "the market has no such function",
    "WrongFee": "the fee is above the published one, has another share, or is not due",
    "WrongFill": "trade {0} does not follow from the book",
    "WrongNonce": "the message has been used or overtaken; the account's next nonce is {0}",
    "WrongParticipant": "participant {0} is the next to be loaded",
    "WrongPrice": "the price of slot {0} does not follow from the book",
    "WrongSlot": "slot {0} is not the next to be settled",
    "WrongVolume": "the volume of slot {0} is not the greatest that can trade",
}


def explain(name: str, values: tuple[Any, ...]) -> str:
    if name == "OfferRefused":
        return f"the offer was refused: {Rejection(values[0]).words}"
    if name == "WrongStage":
        return f"that day is {Stage(values[0]).words}"
    if name not in _ERRORS:
        return f"the contract refused the call with {name}{values or ''}"
    money = format_money(values[0]) if "{money}" in _ERRORS[name] else ""
    return _ERRORS[name].format(*values, money=money)
