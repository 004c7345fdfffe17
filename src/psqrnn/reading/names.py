"""Names that give a column's role away, or mark a unit as a total. Earlier names outrank later ones."""

import re

from psqrnn.reading.text import fold


def _folded(names: str) -> tuple[str, ...]:
    return tuple(fold(name) for name in names.split(","))


TIME = _folded(
    "year,年份,年度,年,ds,time period,fiscal year,fy,yr,years,jahr,année,annee,año,ano,anno,"
    "time,时间,period,date,日期,datum,month,月份,quarter"
)
MONTH = _folded("month,月份,月")
UNIT = _folded(
    "unique id,geoname,geo,城市,city,county,地区,省份,省,省市,province,state,country name,country,国家,"
    "entity,ref area,country or area,economy,region,区域,area,location,country code,iso3,iso code"
)
INDICATOR = _folded("指标,指标名称,indicator name,series name,indicator,variable")
DESCRIPTION = _folded("description,series,item")
VALUE = _folded("value,obs value,数值,值")

MEASURE = re.compile(
    r"(?i).*(\b([kmgt]wh|[gtp]j|[km]?toe|btu|percent|thousands?|[mb]illions?)\b|%|千瓦|[亿万]元).*"
)
TOTAL = re.compile(r"(?i)(grand |us[- ])?total|sum|average|mean|合 ?计|总 ?计|全 ?国|平均|gesamt|insgesamt")

# The groups of countries in World Bank and Eurostat tables.
_GROUP_CODES = re.compile(
    "AFE|AFW|ARB|CEB|CSS|EAP|EAR|EAS|ECA|ECS|EMU|EUU|FCS|HIC|HPC|IBD|IBT|IDA|IDB|IDX|INX|LAC|LCN|LDC|LIC|"
    "LMC|LMY|LTE|MEA|MIC|MNA|NAC|OED|OSS|PRE|PSS|PST|SAS|SSA|SSF|SST|TEA|TEC|TLA|TMN|TSA|TSS|UMC|WLD|"
    r"(EU|EA)(\d\d(_\d{4})?)?"
)
_GROUP_NAMES = re.compile(
    r"(?i)(arab )?world|africa (eastern|western) and .*|north america|oecd members|not classified|"
    r"(central europe and|east asia &|europe &|euro area|european union|latin america|middle east|"
    r"south asia|sub-saharan africa|fragile and|heavily indebted|least developed|ibrd |ida ).*|"
    r".*(demographic dividend|small states|(high|low|middle)[- ]income( countries)?)"
)


def ranked(header: list[str], names: tuple[str, ...]) -> list[int]:
    """The positions of the columns that bear one of `names`, best first."""
    found = [(names.index(name), at) for at, name in enumerate(map(fold, header)) if name in names]
    return [at for _, at in sorted(found)]


def is_aggregate(unit: str) -> bool:
    return any(form.fullmatch(unit) for form in (TOTAL, _GROUP_CODES, _GROUP_NAMES))
