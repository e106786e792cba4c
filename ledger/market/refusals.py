"""The contracts' errors and rejections, in words that say what to put right."""

from enum import IntEnum
from typing import Any, Self

from clearing.units import format_money


class _Worded(IntEnum):
    words: str

    def __new__(cls, number: int, words: str = "") -> Self:
        member = int.__new__(cls, number)
        member._value_, member.words = number, words
        return member


class Stage(_Worded):
    UNOPENED = 0, "not open"
    OPEN = 1, "open and not yet settled"
    CLEARING = 2, "being settled"
    UNLOCKING = 3, "releasing its locks"
    METERING = 4, "waiting for meter readings"
    PAYING = 5, "paying out"
    CLOSED = 6, "closed"


class Rejection(_Worded):
    NOT_REGISTERED = 1, "its key is not a registered participant's"
    STALE_NONCE = 2, "it, or a later offer for that day, has been accepted already"
    MALFORMED = 3, "its orders are malformed"
    BAD_SLOT = 4, "a slot is repeated, out of order, closed or outside the trading window"
    BAD_AMOUNT = 5, "an amount is zero or above the connection limit"
    PRICE_OUTSIDE_BAND = 6, "a limit is outside the price band"
    MAY_NOT_SELL = (
        7,
        "its owner is not registered to sell, or has its fee to deposit, or is suspended",
    )
    BAD_SIGNATURE = 8, "it is not signed by its participant for this market, day and terms"
    UNFUNDED = 9, "the free balance, less any debt, is below the most that it could cost"
    NONCE_TOO_HIGH = 10, "its nonce is so high that no later offer might replace it"
    NOT_A_MEMBER_THAT_DAY = 11, "its owner is not a member on that day"
    BEYOND_DELEGATION = 12, "its day or what it locks is beyond what the delegate is allowed"
    MEMBER_HAS_SPOKEN = 13, "the member has made its own offer for that day, which stands"


class AdjustmentKind(_Worded):
    WRITE_OFF = 0, "write-off"
    GOODWILL = 1, "goodwill"
    PAYMENT_REVERSED = 2, "payment reversed"
    CREDIT_TAKEN_BACK = 3, "credit taken back"

    @property
    def is_credit(self) -> bool:
        return self in (AdjustmentKind.WRITE_OFF, AdjustmentKind.GOODWILL)


_ERRORS = {
    "AlreadyEnding": "the membership ends by then already",
    "BadCorrection": "the correction for participant {0} is malformed or out of order",
    "BadDays": "reaching back goes at most 366 days back, and ends no earlier than it begins and "
    "no later than the days that are open",
    "BadDestination": "tokens sent to that address would be lost",
    "BadFeeTerms": "the fee is too large, or its share is above 100%",
    "BadName": "a name must be 1 to 64 characters long, counted in bytes under the study's rules",
    "BadPhase": "a phase is A, B or C, or none for all three",
    "BadPrices": "the day's prices are out of order, or its retail or feed-in rate or standing "
    "charge is above the ceiling fixed when the market was created",
    "BadReading": "reading {1} of slot {0} is malformed, out of order, or for a participant "
    "who had not joined",
    "BadReason": "an adjustment's reason must be 1 to 200 characters long",
    "BadSignature": "the signature is not by the right key, or not for these terms",
    "BadSlots": "the day's slots, window or periods are not valid",
    "BadTimes": "the day's date, start, gate and deadlines do not fit, or are too far off",
    "BeyondBound": "such an adjustment of that account must be above 0 and at most {money}",
    "BookMismatch": "the book of slot {0} is not exactly the live orders",
    "CutTooLarge": "slot {0} cuts more than all of order {1}",
    "DayHasTrades": "that day has trades, so it keeps its rates",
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
    "NotTheLastPosting": "slot {0} is not given as it was settled and last posted; try again",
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
    "ReferenceUsed": "a payment or an adjustment with that reference has been recorded already",
    "SafeERC20FailedOperation": "the token refused the transfer",
    "SlotOutOfOrder": "slot {0} is repeated, out of order or not in that day",
    "StaleRevision": "that correction for participant {0}, or a later one, is recorded already",
    "StillAMember": "the membership of participant {0} is not over",
    "TokenShortfall": "the token delivered less than was sent, so the market cannot use it",
    "TooFarAhead": "a day opens at most 31 days before its gate",
    "TooLittleGas": "the transaction has too little gas to check a wallet's or passkey's signature",
    "TooManyReadings": "slot {0} has more than 1,200 readings",
    "TooMuchDeposited": "the market cannot hold that much",
    "UnknownAccount": "that is not an account of this market",
    "UnknownFunction": "the market has no such function",
    "WrongFee": "the fee is above the published one, has another share, or is not due",
    "WrongFill": "trade {0} does not follow from the book",
    "WrongNonce": "the message has been used or overtaken; the account's next nonce is {0}",
    "WrongParticipant": "participant {0} is the next to be loaded",
    "WrongPrice": "the price of slot {0} does not follow from the book",
    "WrongRevision": "those readings have been posted or overtaken; the day's next revision is {0}",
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
