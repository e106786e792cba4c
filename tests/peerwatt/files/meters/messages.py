"""Invented readings in the formats that operators send. Each starts on 14 June 2027, in UTC."""

from datetime import UTC, datetime, timedelta

FIRST = datetime(2027, 6, 14, tzinfo=UTC)
KWH = [0.3, 0.1, 0.4, 0.2]
"""1 kWh, by the quarter hour."""


def quarter(at):
    return FIRST + timedelta(minutes=15 * at)


def sdat_block(point="Consumption", values=KWH, product="8716867000030", unit="KWH", marks=""):
    observations = "".join(
        f"<r:Observation><r:Position><r:Sequence>{at + 1}</r:Sequence></r:Position><r:Volume>{it}"
        f"</r:Volume>{f'<r:Condition>{marks}</r:Condition>' * bool(marks)}</r:Observation>"
        for at, it in enumerate(values)
    )
    return (
        f"<r:MeteringData><r:Interval><r:StartDateTime>{FIRST.isoformat()}</r:StartDateTime>"
        f"<r:EndDateTime>{quarter(4).isoformat()}</r:EndDateTime></r:Interval><r:Resolution>"
        "<r:Resolution>15</r:Resolution><r:Unit>MIN</r:Unit></r:Resolution>"
        f"<r:{point}MeteringPoint><r:VSENationalID>CH1</r:VSENationalID></r:{point}MeteringPoint>"
        f"<r:Product><r:ID><r:ebIXCode>{product}</r:ebIXCode></r:ID><r:MeasureUnit>{unit}"
        f"</r:MeasureUnit></r:Product>{observations}</r:MeteringData>"
    )


def sdat(*blocks, day=15, status=9):
    return (
        '<r:ValidatedMeteredData_16 xmlns:r="http://www.strom.ch"><r:InstanceDocument><r:Creation>'
        f"2027-06-{day}T05:00:00Z</r:Creation><r:Status>{status}</r:Status></r:InstanceDocument>"
        f"{''.join(blocks)}</r:ValidatedMeteredData_16>"
    )


def consumption_record(*codes, method="L1"):
    points = "".join(
        f"<EP><DTF>{quarter(at).isoformat()}</DTF><DTT>{quarter(at + 1).isoformat()}</DTT>"
        f"<MM>{method}</MM><BQ>{it}</BQ></EP>"
        for at, it in enumerate(KWH)
    )
    blocks = (f'<EnergyData MeterCode="1-1:{it}" UOM="KWH">{points}</EnergyData>' for it in codes)
    return (
        '<ConsumptionRecord xmlns="urn:example"><ProcessDirectory><MeteringPoint>AT1'
        f"</MeteringPoint><Energy>{''.join(blocks)}</Energy></ProcessDirectory></ConsumptionRecord>"
    )


def mscons(*codes, statuses=(220,) * 4, is_timed=True):
    def time(qualifier, at):
        return f"DTM+{qualifier}:{quarter(at + 8):%Y%m%d%H%M}?+02:303"

    segments = ["UNA:+,? ", "UNB+UNOC:3+1:500+2:500+270615:0600+R", "UNH+1+MSCONS:D:04B:UN:2.4c"]
    segments += ["BGM+7+X+9", "LOC+172+DE1", time(163, 0), "DTM+672:15:806"]
    for code in codes:
        segments += ["LIN+1", f"PIA+5+1-1?:{code}:SRW"]
        for at, (status, value) in enumerate(zip(statuses, KWH, strict=True)):
            segments.append(f"QTY+{status}:{value}".replace(".", ","))
            segments += [time(163, at), time(164, at + 1)] * is_timed
    return "'\n".join([*segments, "UNZ+1+R'"])


EDA = [
    "MeteringPointId;AT00001;MM;AT00001;MM;AT00002;MM;AT00002;MM;TOTAL",
    "Energydirection;CONSUMPTION;;CONSUMPTION;;GENERATION;;GENERATION;;CONSUMPTION",
    "Report Filter Start" + ";14.06.2027 00:00:00;" * 4,
    "MeterCode;Gesamtverbrauch lt. Messung [kWh];;Anteil gemeinschaftliche Erzeugung [kWh];;"
    "Gesamte gemeinschaftliche Erzeugung [kWh];;Gesamt/Überschusserzeugung [kWh];;Summe",
    "Spaltensumme;1;;8;;8;;4;;1",
    *(
        f"{quarter(at):%d.%m.%Y %H:%M};{it};L{1 + (at == 0)};2;L3;2;L1;1;L1;{it}"
        for at, it in enumerate(KWH)
    ),
]


def pea(title):
    rows = [
        [title],
        ["หมายเลขมิเตอร์ :", "77"],
        ["", "RATE A", "RATE B", "RATE C", "ผลรวม"],
        *(
            [f"&nbsp;{quarter(at + 1):%d/%m}/2570 {quarter(at + 1):%H.%M}"]
            + ([it, "", "", it] if at < 2 else ["", it, "", it])
            for at, it in enumerate(KWH)
        ),
        ["กิโลวัตต์สูงสุด", 0.3, 0.4, "", 0.4],
    ]
    cells = ("".join(f"<td colspan='2'>{it}</td>" for it in row) for row in rows)
    return "<table><tr>" + "</tr>\n<tr>".join(cells) + "</tr></table>"
