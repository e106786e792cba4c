"""Invented values in the layouts of real exports, each with its import and export in kWh."""


def rows(form, count=4, minutes=15, first=0):
    """`{s}` and `{e}` are the start and end of each interval, `{last}` its last minute."""

    def clock(minute):
        return f"{minute // 60:02d}:{minute % 60:02d}"

    starts = range(first, first + count * minutes, minutes)
    return [
        form.format(s=clock(at), e=clock(at + minutes), last=clock(at + minutes - 1), n=n)
        for n, at in enumerate(starts, 1)
    ]


def green_button(*streams):
    """Each stream is a flow direction, a unit's code, a power of ten and hourly values."""
    entries = ['<link rel="self" href="/UsagePoint/7"/><content><UsagePoint/></content>']
    for at, (flow, uom, power, values) in enumerate(streams):
        meter = f"/UsagePoint/7/MeterReading/{at}"
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>"
            f"{1812931200 + 3600 * hour}</start></timePeriod><value>{it}</value></IntervalReading>"
            for hour, it in enumerate(values)
        )
        entries += [
            f'<link rel="self" href="{meter}/IntervalBlock/1"/>'
            f'<content><IntervalBlock xmlns="http://naesb.org/espi">{readings}</IntervalBlock>'
            "</content>",
            f'<link rel="self" href="{meter}"/><link rel="related" href="/ReadingType/{at}"/>'
            "<content><MeterReading/></content>",
            f'<link rel="self" href="/ReadingType/{at}"/><content><ReadingType><flowDirection>'
            f"{flow}</flowDirection><powerOfTenMultiplier>{power}</powerOfTenMultiplier>"
            f"<uom>{uom}</uom></ReadingType></content>",
        ]
    feed = [f"<entry>{it}</entry>" for it in entries]
    return ['<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom">', *feed, "</feed>"]


# The last item is when the first interval starts, in UTC.
EXPORTS = {
    "PG&E": (
        [
            *("Name,A CUSTOMER", "Account Number,1", "Service,Service 1", ""),
            "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
            *rows("Electric usage,2027-06-14,{s},{last},0.25,kWh,$0.10,"),
        ],
        (1, 0, "00:00"),
    ),
    "Seattle City Light": (
        [
            "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),NOTES",
            *rows("Electric usage,2027-06-14,{s},{last},0.25,0.5,"),
        ],
        (1, 2, "00:00"),
    ),
    "SDG&E": (
        [
            *("Resource,Electric", "Meter Number,05", "Interval UOM,Minute(s)"),
            *("Reading Start,6/14/2027 00:00", "Total Usage,-1", "UOM,kWh"),
            "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
            *rows('"05","6/14/2027","{n}:00 AM","60","0.2500","0.5000","-0.2500"'),
        ],
        (0, 1, "01:00"),
    ),
    "SCE": (
        [
            *("Energy Usage Information", "", "Detailed Usage"),
            "Date,Energy Consumption time Period Start,Energy Consumption time Period End,"
            "Delivered,Received",
            *rows('"06/14/2027 ","06/14/2027 {s} ","06/14/2027 {e} ","0.250","0.100"'),
        ],
        (1, 0.4, "00:00"),
    ),
    "SCE, with spans": (
        [
            "Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality",
            *rows('"2027-06-14 {s}:00 to 2027-06-14 {e}:00","0.5",""', minutes=60),
        ],
        (2, 0, "00:00"),
    ),
    "Smart Meter Texas": (
        [
            "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
            "ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION",
            *rows("'104,06/14/2027,06/15/2027 07:40:29, {s}, {e},0.250,A,Consumption"),
            *rows("'104,06/14/2027,06/15/2027 07:40:29, {s}, {e},0.5,A,Surplus Generation"),
        ],
        (1, 2, "00:00"),
    ),
    "Green Button": (
        green_button((19, 72, 3, [1, 2]), (1, 72, 0, [250, 500]), (1, 169, 0, [9, 9])),
        (0.75, 3, "00:00"),
    ),
    "Octopus": (
        [
            "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End",
            *rows("0.5, 12.1, 2027-06-14T{s}:00+01:00, 2027-06-14T{e}:00+01:00", 4, 30, 60),
        ],
        (2, 0, "00:00"),
    ),
    "Low Carbon London": (
        [
            "LCLid,stdorToU,DateTime,KWH/hh (per half hour) ",
            *rows("MAC000002,Std,2027-06-14 {s}:00.0000000, 0.25 ", minutes=30),
        ],
        (1, 0, "00:00"),
    ),
    "AGL": (
        [
            "AccountNumber,NMI,DeviceNumber,DeviceType,RegisterCode,RateTypeDescription,StartDate,"
            "EndDate,ProfileReadValue,RegisterReadValue,QualityFlag",
            *(
                row
                for kind in ("9#E1,Generalusage", "9#E2,Controlledload")
                for row in rows(
                    f"7,312,D1,COMMS4D,{kind},14/06/2027 {{s}}:00 AM,14/06/2027 {{last}}:59 AM,"
                    "0.25,0,A",
                    minutes=30,
                    first=60,
                )
            ),
        ],
        (2, 0, "01:00"),
    ),
    "Fingrid Datahub": (
        [
            "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;"
            "Alkuaika;Määrä;Laatu",
            *rows("643;8716867000030;PT15M;kWh;BN01;2027-06-14T{s}:00Z;0,250000;OK"),
        ],
        (1, 0, "00:00"),
    ),
    "Linz AG": (
        [
            "Datum von;Datum bis;Verbrauch in kWh;Ersatzwert",
            *rows("14.06.2027 {s};14.06.2027 {e};0,250;"),
        ],
        (1, 0, "00:00"),
    ),
    "Netz NÖ": (
        [
            "Messzeitpunkt;Einspeisung (kWh);Qualität;Gemeinschaftsüberschuss (kWh);",
            *rows("14.06.2027 {e};0,500000;L1;;"),
        ],
        (0, 2, "00:00"),
    ),
    "Stromnetz Graz": (
        [
            "Lieferrichtung: Bezug;;;;;;",
            "Ablesezeitpunkt;Zaehlerstand Gesamt - 1.8.0;Verbrauch Gesamt - 1.8.0;"
            "Status Gesamt - 1.8.0;Zaehlerstand Hochtarif - 1.8.1;Verbrauch Hochtarif - 1.8.1;"
            "Status Hochtarif - 1.8.1",
            *rows("2027-06-14T{e}:00.000+02:00;7902.{n}00;0.100;VAL;;;"),
        ],
        (0.4, 0, "22:00"),
    ),
    "Enedis, by the week": (
        ["Début;Fin;Valeur (en kW)", *rows("14/06/2027 {s}:00;14/06/2027 {e}:00;4,030", 2, 30)],
        (4.03, 0, "00:00"),
    ),
    "e-distribución": (
        [
            "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
            *rows("ES0031;14/06/2027;{n};0,500;0,250;0,100;R", 24),
        ],
        (12, 6, "00:00"),
    ),
    "Tauron": (
        [
            "Data; Wartość kWh;Rodzaj",
            *rows("2027-06-14 {n}:00;0,5;pobór", 24),
            *rows("2027-06-14 {n}:00;0,25;oddanie", 24),
        ],
        (12, 6, "00:00"),
    ),
    "Enphase": (
        [
            "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),"
            "Imported from Grid (Wh)",
            *rows("2027-06-14 {s}:00 -0500,900,500,450,50"),
            'Total,"3,600","2,000","1,800",200',
        ],
        (0.2, 1.8, "05:00"),
    ),
    "Fronius Solar.web": (
        [
            "Datum und Uhrzeit,Direkt verbraucht,Energie aus Batterie bezogen,Energie in Batterie "
            "gespeichert,Energie ins Netz eingespeist,Energie vom Netz bezogen,PV Produktion,"
            "Verbrauch",
            "[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh],[Wh],[Wh],[Wh]",
            *rows("14.06.2027 {s},40,0,30,20,10,90,50", 6, 5),
        ],
        (0.06, 0.12, "00:00"),
    ),
    "Tesla": (
        [
            "Date time,Home (kW),Solar (kW),Powerwall (kW),Grid (kW),Energy Remaining (%)",
            *rows("2027-06-14T{s}:00+00:00,1.0,5.0,-2.0,-2.0,50", 6, 5),
        ],
        (0, 1, "00:00"),
    ),
    "Shelly EM": (
        [
            "Date/time UTC,Active energy Wh (1),Returned energy Wh (1),Min V,Max V",
            *rows("2027-06-14 {s},100.00,50.00,232.0,233.5", 6, 10),
        ],
        (0.6, 0.3, "00:00"),
    ),
    "Jemena": (
        [
            "NMI,METER SERIAL NUMBER,CON/GEN,DATE,ESTIMATED?,"
            + ",".join(rows("{s} - {e}", 48, 30)).replace("24:00", "00:00"),
            "600,55,Consumption,2027-06-14,No" + ",0.25" * 48,
            "600,55,Controlled Load Consumption,2027-06-14,No" + ",0.5" * 48,
        ],
        (36, 0, "00:00"),
    ),
    "Origin": (
        [
            "Usage Type,Amount Used,From (date/time),To (date/time)",
            *rows("Consumption,0.25,2027-06-14T{s}:00+10:00,2027-06-14T{last}:59+10:00", 4, 30)[
                ::-1
            ],
            *rows("Feed In,0.5,2027-06-14T{s}:00+10:00,2027-06-14T{last}:59+10:00", 4, 30)[::-1],
        ],
        (1, 2, "14:00"),
    ),
    "i-DE": (
        [
            "CUPS;FECHA-HORA;INV / VER;PERIODO TARIFARIO;CONSUMO Wh;GENERACION Wh;",
            *rows("ES0021;2027/06/14 {e};1;Valle;250;0;", minutes=60),
        ],
        (1, 0, "00:00"),
    ),
    "Fluvius": (
        [
            "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;"
            "Register;Volume;Eenheid;Validatiestatus;Omschrijving",
            *(
                row
                for kind, first in (("Nacht", 0), ("Dag", 60))
                for label in (f"Afname {kind};0,250", f"Injectie {kind};0,100")
                for row in rows(
                    f'14-06-2027;{{s}}:00;14-06-2027;{{e}}:00;="541";1SAG3;Digitale meter;{label};'
                    "kWh;Uitgelezen;",
                    first=first,
                )
            ),
        ],
        (2, 0.8, "00:00"),
    ),
    "Eloverblik": (
        [
            "MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type",
            *rows("5713;14-06-2027 {s}:00;14-06-2027 {e}:00;0,25;KWH;Målt;Tidsserie", minutes=60),
        ],
        (1, 0, "00:00"),
    ),
    "Solarman": (
        [
            "Updated Time,Time Zone,Production Power(W),Consumption Power(W),Grid Power(W),"
            "Purchasing Power(W),Feed-in Power(W),SoC(%)",
            *rows("2027/06/14 {s},UTC+01:00,3000,1000,-1200,0,-1200,80", 6, 5),
        ],
        (0, 0.6, "23:00"),
    ),
    "E-Control": (
        [
            "Ende Ablesezeitraum;Messintervall;Abrechnungsmaßeinheit;"
            "Teststrasse - AT000 (1) - Verbrauch [kWh];;",
            *rows("2027-06-14T{e}+02:00;QH;KWH;0,250;;"),
        ],
        (1, 0, "22:00"),
    ),
    "Netz OÖ": (
        ["Datum;kWh;kW;Status", *rows("14.06.2027 {s};0,250000;1,000000;VALID")],
        (1, 0, "00:00"),
    ),
}

# In the order in which they are asked for.
ANSWERS = {
    "SCE": "kWh",
    "Smart Meter Texas": "import export",
    "Low Carbon London": "import start",
    "AGL": "kWh",
    "Fingrid Datahub": "import",
    "Netz NÖ": "end",
    "Stromnetz Graz": "kWh end",
    "Enedis, by the week": "import",
    "Enphase": "start",
    "Fronius Solar.web": "start",
    "Tesla": "start discharge",
    "Shelly EM": "import start export",
    "Jemena": "kWh",
    "Origin": "kWh import export",
    "i-DE": "end",
    "Eloverblik": "import",
    "Solarman": "start",
    "Netz OÖ": "import start",
}
