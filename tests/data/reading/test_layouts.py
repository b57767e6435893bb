"""One invented survey, written out in full as each agency would, with the columns that distract."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import censura as cs

ANALYTES = {
    # The unit, the typical value, the reporting limit, and a code.
    "Lead": ("ug/l", 1.0, 0.8, 50),
    "Nitrate": ("mg/l", 3.0, 1.0, 117),
    "Atrazine": ("ug/l", 0.02, 0.04, 3002),
    "Zinc": ("ug/l", 30.0, 20.0, 6455),
    "pH": ("pH units", 7.0, 0.0, 61),
}


def survey():
    rng = np.random.default_rng(3)
    rows = [
        (
            f"S-{site}",
            400_000 + 731 * site,
            f"2023-{month:02}-{10 + site}",
            f"A{site}{month:02}",
            name,
            *facts,
        )
        for site in range(4)
        for month in range(1, 13)
        for name, facts in ANALYTES.items()
    ]
    names = ["site", "east", "date", "sample", "analyte", "unit", "typical", "limit", "code"]
    d = pd.DataFrame(rows, columns=names)
    spread = np.where(d.analyte == "pH", 0.05, 1.0)
    d["true"] = [float(f"{x:.3g}") for x in d.typical * rng.lognormal(0, spread)]
    d["dilution"] = np.where(rng.random(len(d)) < 0.1, 5, 1)
    d["limit"] = (d.limit * d.dilution).round(3).where(d.limit > 0)
    d["below"] = d.true < d.limit
    d["value"] = d.true.mask(d.below, d.limit)
    d["found"] = d.true.mask(d.below)
    d["mdl"] = (d.limit / 4).round(4)
    d["error"] = (0.1 * d.found).round(4)
    d["depth"] = 0.5 + d.east % 7
    return d


D = survey()
LEAD = D[D.analyte == "Lead"].reset_index(drop=True)


def mark(below, detected="", d=D):
    return np.where(d.below, below, detected)


def text(d=D):
    return mark("<", "", d) + d.value.map("{:g}".format)


# For each layout: the column of results, and all the columns.
LONG = {
    "UK Environment Agency": (
        "result",
        {
            "@id": "m/" + D.index.astype(str),
            "sample.samplingPoint.notation": D.site,
            "sample.sampleDateTime": D.date + "T10:15:00",
            "determinand.label": D.analyte,
            "determinand.definition": D.analyte + ", total",
            "determinand.notation": D.code.map("{:04}".format),
            "resultQualifier.notation": mark("<"),
            "result": D.value,
            "codedResultInterpretation.interpretation": "",
            "determinand.unit.label": D.unit,
            "sample.isComplianceSample": D.dilution > 1,
            "sample.samplingPoint.easting": D.east,
        },
    ),
    "British Columbia EMS": (
        "RESULT",
        {
            "EMS_ID": D.site,
            "LATITUDE": D.east / 8000,
            "COLLECTION_START": D.date.str.replace("-", "") + "093000",
            "SAMPLE_CLASS": "Regular",
            "UPPER_DEPTH": D.depth,
            "PARAMETER_CODE": D.code,
            "PARAMETER": D.analyte,
            "RESULT_LETTER": mark("<"),
            "RESULT": D.value,
            "UNIT": D.unit,
            "METHOD_DETECTION_LIMIT": D.limit,
            "MDL_UNIT": D.unit,
            "QA_INDEX_CODE": "C",
            "UPPER_LIMIT_NOTE": "",
        },
    ),
    "EQuIS": (
        "result_value",
        {
            "sys_sample_code": D["sample"],
            "sample_type_code": "N",
            "cas_rn": "7439-92-1",
            "chemical_name": D.analyte,
            "dilution_factor": D.dilution,
            "result_value": D.found,
            "result_error_delta": D.error,
            "result_type_code": "TRG",
            "reportable_result": "Yes",
            "detect_flag": mark("N", "Y"),
            "lab_qualifiers": mark("U", np.where(D.dilution > 1, "D", "")),
            "validator_qualifiers": mark("UJ"),
            "organic_yn": np.where(D.code == 3002, "Y", "N"),
            "method_detection_limit": D.mdl,
            "reporting_detection_limit": D.limit,
            "result_unit": D.unit,
            "detection_limit_unit": D.unit,
        },
    ),
    "ESdat": (
        "Result",
        {
            "SampleCode": D["sample"],
            "ChemCode": D.code,
            "OriginalChemName": D.analyte,
            "Prefix": mark("<"),
            "Result": D.value,
            "Result_Unit": D.unit,
            "Total_or_Filtered": "T",
            "Result_Type": "REG",
            "EQL": D.limit,
            "EQL_Units": D.unit,
            "Lab_Qualifier": "",
            "UCL": "",
            "LCL": "",
        },
    ),
    "USGS RDB": (
        "result_va",
        {
            "site_no": D.site,
            "sample_dt": D.date,
            "parm_cd": D.code.map("{:05}".format),
            "remark_cd": mark("<", np.where(D.dilution > 1, "E", "")),
            "result_va": D.value,
            "val_qual_tx": np.where(D.dilution > 1, "d", ""),
            "dqi_cd": "R",
            "rpt_lev_va": D.limit,
            "rpt_lev_cd": "LRL",
            "lab_std_va": D.error,
        },
    ),
    "GWSDAT": (
        "Result",
        {
            "WellName": D.site,
            "Constituent": D.analyte,
            "SampleDate": D.date,
            "Result": mark("ND") + text(),
            "Units": D.unit,
            "Flags": "",
        },
    ),
    "CDISC SDTM": (
        "LBSTRESN",
        {
            "USUBJID": D.site,
            "LBTESTCD": D.analyte,
            "LBORRES": text(),
            "LBORRESU": D.unit,
            "LBSTRESC": text(),
            "LBSTRESN": D.found,
            "LBSTRESU": D.unit,
            "LBSTNRLO": D.mdl,
            "LBNRIND": mark("LOW", "NORMAL"),
            "LBBLFL": np.where(D.date < "2023-02", "Y", ""),
            "LBDTC": D.date,
        },
    ),
    "Naïades": (
        "RsAna",
        {
            "CdStationMesureEauxSurface": D.site,
            "DatePrel": D.date,
            "CdParametre": D.code,
            "LbLongParamètre": D.analyte,
            "RsAna": D.value,
            "SymUniteMesure": D.unit,
            "CdRqAna": mark(10, 1),
            "MnemoRqAna": mark(
                "Résultat < au seuil de quantification",
                "Résultat > seuil de quantification et < au seuil de saturation",
            ),
            "LdAna": D.mdl,
            "LqAna": D.limit,
            "CdQualAna": 1,
        },
    ),
    "antibiogram": (
        "Measurement",
        {
            "Isolate": D["sample"],
            "Antibiotic": D.analyte,
            "Resistance phenotype": mark("susceptible", "resistant"),
            "Measurement sign": mark("<=", "=="),
            "Measurement": D.value,
            "Measurement units": D.unit,
        },
    ),
}
# Layouts that no table lists.
UNLISTED = {
    "California EDF": (
        "PARVAL",
        {
            "LOCID": D.site,
            "LOGDATE": D.date,
            "PARLABEL": D.analyte,
            "PARVAL": D.found.fillna(0),
            "PARVQ": mark("ND", "="),
            "REPDL": D.limit,
            "UNITS": D.unit,
            "DILFAC": D.dilution,
        },
    ),
    "CEDEN": (
        "Result",
        {
            "StationCode": D.site,
            "SampleDate": D.date,
            "Analyte": D.analyte,
            "Unit": D.unit,
            "Result": D.found.fillna(-88),
            "MDL": D.limit,
            "ResultQualCode": mark("ND", "="),
            "QACode": "None",
            "DilutionFactor": D.dilution,
        },
    ),
    "UCMR": (
        "AnalyticalResultValue",
        {
            "PWSID": D.site,
            "CollectionDate": D.date,
            "Contaminant": D.analyte,
            "MRL": D.limit,
            "Units": D.unit,
            "AnalyticalResultsSign": mark("<", "="),
            "AnalyticalResultValue": D.found,
            "Region": D.east % 9,
            "State": "ND",
        },
    ),
    "Waterbase": (
        "resultObservedValue",
        {
            "monitoringSiteIdentifier": D.site,
            "observedPropertyDeterminandLabel": D.analyte,
            "resultUom": D.unit,
            "phenomenonTimeSamplingDate": D.date,
            "resultObservedValue": D.value,
            "resultQualityObservedValueBelowLOQ": mark(1, 0),
            "procedureLOQValue": D.limit,
            "parameterSampleDepth": D.depth,
        },
    ),
    "EFSA": (
        "resVal",
        {
            "sampId": D["sample"],
            "paramCode": D.analyte,
            "resUnit": D.unit,
            "resLOD": D.mdl,
            "resLOQ": D.limit,
            "resVal": D.found,
            "resValUncert": D.error,
            "resType": mark("LOQ", "VAL"),
        },
    ),
    "Dutch": (
        "NUMERIEKEWAARDE",
        {
            "MEETPUNT": D.site,
            "WAARNEMINGDATUM": D.date,
            "PARAMETER_OMSCHRIJVING": D.analyte,
            "EENHEID_CODE": D.unit,
            "BEMONSTERINGSHOOGTE": D.depth,
            "LIMIETSYMBOOL": mark("<"),
            "NUMERIEKEWAARDE": D.value,
            "X": D.east,
        },
    ),
    "Norwegian": (
        "Verdi",
        {
            "Vannlokalitet": D.site,
            "Parameter_navn": D.analyte,
            "Tid_provetak": D.date,
            "Ovre_dyp": D.depth,
            "Operator": mark("<", "="),
            "Verdi": D.value,
            "Enhet": D.unit,
            "Kvantifiseringsgrense": D.limit,
            "Ant_verdier": 1,
        },
    ),
    "German": (
        "Messergebnis",
        {
            "Messstelle": D.site,
            "Datum": D.date,
            "Stoffnummer": D.code,
            "Stoff": D.analyte,
            "Messergebnis": D.found,
            "Hinweis": mark("< BG"),
            "Bestimmungsgrenze": D.limit,
            "Maßeinheit": D.unit,
            "Ostwert": D.east,
        },
    ),
    "Polish": (
        "stężenie",
        {
            "punkt": D.site,
            "wsp": D.east,
            "wskaźnik": D.analyte,
            "kod": D.code,
            "oznaczalność": D.limit,
            "stężenie": D.value,
            "uwagi": mark("<"),
            "rozcieńczenie": D.dilution,
            "niepewność": D.error,
            "miano": D.unit,
        },
    ),
    "Chinese": (
        "浓度",
        {
            "点位": D.site,
            "项目": D.analyte,
            "编号": D.index + 1,
            "浓度": D.value,
            "标记": mark("未检出"),
            "单位": D.unit,
        },
    ),
    "California SDWIS": (
        "Result",
        {
            "System": D.site,
            "Sample Date": D.date,
            "Analyte Name": D.analyte,
            "Result": D.found,
            "Less Than Reporting Level": mark("Y", "N"),
            "Reporting Level": D.limit,
            "MCL": 10 * D.typical,
            "Units of Measure": D.unit,
        },
    ),
}


def read(columns, **options):
    """The table, which must give no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return cs.read_table(io.StringIO(pd.DataFrame(columns).to_csv(index=False)), **options)


def assert_results(values, d):
    assert cs.Censored.parse(values) == cs.Censored.left(d.value, d.below)


@pytest.mark.parametrize("title", [*LONG, *UNLISTED])
def test_long_tables_as_they_stand(title):
    name, columns = (LONG | UNLISTED)[title]
    frame = read(columns)
    assert_results(frame[name], D)
    assert frame.attrs["layout"] == (title if title in LONG else "")
    # Nothing but the results is censored.
    assert all(
        not frame[other].astype(str).str.match(r"<\d").any()
        for other in frame
        if other != name and not other.startswith("LB")
    )


@pytest.mark.parametrize("title", sorted({*LONG, *UNLISTED} - {"CDISC SDTM"}))
def test_long_tables_turned_wide(title):
    columns = (LONG | UNLISTED)[title][1]
    # A few have no column that tells their samples apart, or several that describe a result.
    own = {"key": D["sample"]} if title in UNLISTED else {}
    wide = read(columns | own, long={"sample": "key"} if own else True)
    assert len(wide) == len(LEAD)
    assert_results(wide["00050" if title == "USGS RDB" else "Lead"], LEAD)


def test_the_portals_third_version():
    detected = ~D.below
    wide = read(
        {
            "Location_Identifier": D.site,
            "Activity_ActivityIdentifier": D["sample"],
            "Activity_TypeCode": "Sample - Routine, regular",
            "Activity_StartDate": D.date,
            "Result_ResultDetectionCondition": mark("Not Detected"),
            "Result_Characteristic": D.analyte,
            "Result_SampleFraction": "Filtered",
            "Result_Measure": D.found,
            "Result_MeasureUnit": D.unit.where(detected),
            "Result_MeasureQualifierCode": "",
            "DataQuality_ResultComment": np.where(detected, "below the reporting limit", ""),
            "DetectionLimit_TypeA": mark("Censoring Level", "Laboratory Reporting Level"),
            "DetectionLimit_MeasureA": D.limit,
            "DetectionLimit_MeasureUnitA": D.unit,
            "DetectionLimit_TypeB": "Method Detection Level",
            "DetectionLimit_MeasureB": D.mdl,
        }
    )
    assert_results(wide["lead"], LEAD)
    assert wide.attrs["units"]["nitrate"] == "mg/l" and list(wide.columns[:2]) == [
        "site",
        "activity",
    ]


PARTS = {name: D[D.analyte == name].reset_index(drop=True) for name in ("Lead", "Zinc", "Nitrate")}
WIDE = {
    "USGS": lambda k, d: {f"r0104{k}": mark("<", "", d), f"p0104{k}": d.value},
    "ProUCL": lambda k, d: {d.analyte[0]: d.value, f"d_{d.analyte[0]}": mark(0, 1, d)},
    "NADA": lambda k, d: {d.analyte[0][:2]: d.value, f"{d.analyte[0][:2]}Cen": d.below},
    "VizieR": lambda k, d: {f"l_F{k}": mark("<", "", d), f"F{k}": d.value, f"e_F{k}": d.error},
    "by position": lambda k, d: {f"c{2 * k}": mark("<", "", d), f"{d.analyte[0]} (mg/l)": d.value},
    "with units": lambda k, d: {
        f"{d.analyte[0]} (µg/L)": d.value,
        f"{d.analyte[0]} Qual": mark("U", "", d),
    },
    "own limits": lambda k, d: {
        f"M{k}": d.found,
        f"M{k}_ND": mark("yes", "no", d),
        f"M{k}_LOD": d.limit,
    },
}


@pytest.mark.parametrize("title", WIDE)
def test_each_result_of_a_wide_table_takes_its_own_flag(title):
    groups = [WIDE[title](k, d) for k, d in enumerate(PARTS.values())]
    frame = read(
        {"date": LEAD.date, "depth": LEAD.depth} | {k: v for g in groups for k, v in g.items()}
    )
    for group, d in zip(groups, PARTS.values(), strict=True):
        name = next(name for name, cells in group.items() if cells.dtype.kind == "f")
        assert_results(frame[name], d)


def test_repeated_names_of_qualifiers():
    columns = [c for d in PARTS.values() for c in (d.value, pd.Series(mark("U", "", d)))]
    table = pd.concat(columns, axis=1).to_csv(
        index=False, header=["Lead", "Q", "Zinc", "Q", "Nitrate", "Q"]
    )
    frame = cs.read_table(io.StringIO(table))
    for name, d in PARTS.items():
        assert_results(frame[name], d)


def test_nhanes_fill_values_and_shortened_names():
    lead, zinc = (
        d.assign(limit=d.limit.min(), below=d.true < d.limit.min()) for d in [*PARTS.values()][:2]
    )
    filled = [d.true.mask(d.below, (d.limit / 2**0.5).round(2)) for d in (lead, zinc)]
    frame = read(
        {
            "SEQN": lead.index + 93703,
            "WTSA2YR": lead.east * 0.37,
            "LBXBPB": filled[0],
            "LBDBPBSI": filled[0] * 0.0483,
            "LBDBPBLC": mark(1, 0, lead),
            "URXUAS3": filled[1],
            "URDUA3LC": mark(1, 0, zinc),
        }
    )
    for name, d in (("LBXBPB", lead), ("URXUAS3", zinc)):
        assert_results(frame[name], d.assign(value=d.true.mask(d.below, d.limit)))
    assert frame["LBDBPBSI"].str.startswith("<").tolist() == lead.below.tolist()


def test_doses_are_no_observations_and_excluded_non_detects_come_back():
    table = (
        "ID,TIME,AMT,DV,EVID,MDV,BLQ,LLOQ\n1,0,100,0,1,1,0,0.1\n1,1,.,2.5,0,0,0,0.1\n"
        "1,2,.,0,0,1,0,0.1\n1,8,.,0.4,0,0,0,0.1\n1,24,.,.,0,1,1,0.1\n"
    )
    with pytest.warns(cs.DataWarning, match="Left out 1 rows of doses"):
        frame = cs.read_table(io.StringIO(table), row_numbers=True)
    assert frame["DV"].fillna("").to_dict() == {3: "2.5", 4: "", 5: "0.4", 6: "<0.1"}
    assert len(cs.read_table(io.StringIO(table), all_rows=True)) == 5
    monolix = "ID,TIME,AMT,DV,CENS\n1,0,100,.,.\n1,1,.,2.5,0\n1,12,100,0.1,1\n"
    assert cs.read_table(io.StringIO(monolix))["DV"].tolist() == ["2.5", "<0.1"]


def test_qpcr_that_does_not_amplify_lies_above():
    table = "* Block Type = 96\n\nWell,Target,Cq\nA01,N1,31.2\nA02,N1,{0}\nA03,N1,{0}\n"
    table += "A04,N1,{0}\nA05,N1,35\n"
    for word in ("Undetermined", "ND", "No Cq"):
        frame = cs.read_table(io.StringIO(table.format(word)), upper_limits=40)
        assert frame["Cq"].tolist() == ["31.2", ">40", ">40", ">40", "35"]
    with pytest.warns(cs.DataWarning, match="did not amplify"):
        cs.read_table(io.StringIO(table.format("NaN")))
    frame = cs.read_table(io.StringIO(table.format("NaN")), above={"Cq == ": 45})
    assert frame["Cq"].tolist() == ["31.2", ">45", ">45", ">45", "35"]


def test_a_nameless_flag_is_seen_among_the_many_limits_of_a_long_table():
    copies = pd.concat(
        [D.assign(analyte=D.analyte + f" {k}", value=D.value * k) for k in range(1, 9)]
    )
    columns = {"analyte": copies.analyte, "k": mark(2, 1, copies), "w": copies.value}
    with pytest.raises(cs.DataWarning, match=r"'k' seems to mark censored values of 'w'.*'2'"):
        read(columns)
