"""A service's config for a pilot, the files that a utility sends, and what the ledger has."""

import json

from ledger.folder import open_ledger
from ledger.market.records import day_record

ROLES = ("operator", "oracle", "utility")


def config_file(pilot, roles=ROLES, name="service.toml", **given):
    """A table that is given adds to the usual one, and None leaves a key out."""
    config = {"format": 1, "ledger": "ledger", "port": 0, "poll_seconds": 0.2}
    config["backups"] = {"folder": "backups"}
    for role in roles:
        config[role] = {"key": pilot.keystore(role).name, "password_file": "password"}
    if "utility" in roles:
        config["utility"] |= {"inbox": "inbox", "quiet_seconds": 0}
    for key, value in given.items():
        config[key] = config.get(key, {}) | value if isinstance(value, dict) else value

    def lines(table, prefix=""):
        for key, value in table.items():
            if isinstance(value, dict):
                yield from lines(value, f"{prefix}{key}.")
            elif value is not None:
                yield f"{prefix}{key} = {json.dumps(value)}\n"

    return pilot.file(name, "".join(lines(config)))


def drop(inbox, name, text):
    inbox.mkdir(exist_ok=True)
    (inbox / f"{name}.part").write_text(text)
    return (inbox / f"{name}.part").rename(inbox / name)


def nem12(day, readings, issue=1):
    """`readings` are Wh by meter and stream. A higher `issue` has a later update time."""
    rows = ["100,NEM12,202703010000,MDP,PEERWATT"]
    for (meter, stream), wh in readings.items():
        rows.append(f"200,{meter},E1B1,1,{stream},N1,1,Wh,{1_440 // len(wh)},")
        rows.append(f"300,{day:%Y%m%d},{','.join(map(str, wh))},A,,,{day:%Y%m%d}2359{issue:02},")
    return "\n".join([*rows, "900", ""])


def hourly(day, **meters):
    """Each meter's import and export, in kWh, in every hour of the day."""
    rows = (
        f"{meter},{day} {hour:02}:00,{imported},{exported}\n"
        for meter, (imported, exported) in meters.items()
        for hour in range(24)
    )
    return "".join(["meter,start,import_kwh,export_kwh\n", *rows])


def on_ledger(pilot, day):
    """Import and export in Wh, by participant and slot, as last corrected."""
    with open_ledger(pilot.ledger) as ledger:
        market = ledger.market
        state = market.day(day)
        tables = [day_record(market.day_events(state)).deviations]
        tables += [event.changes for event in market.corrections(state)]
    columns = ("participant", "slot", "import_wh", "export_wh")
    return {
        (who, slot): (imported, exported)
        for table in tables
        for who, slot, imported, exported in zip(
            *(getattr(table, name).tolist() for name in columns), strict=True
        )
    }
