"""Word lists that identify a column's role, or mark a series (a "unit") as a total or a group of others.

Earlier names in a list take priority. The lists cover only some languages, so the reader also has tests that
look at the numbers.
"""

import re

from psqrnn.io.parsing.text import fold


def _folded(names: str) -> tuple[str, ...]:
    return tuple(fold(name) for name in names.split(","))


TIME = _folded(
    "year,年份,年度,年,ds,time period,fiscal year,fy,yr,years,jahr,année,annee,año,ano,anno,"
    "jaar,år,rok,vuosi,yıl,год,연도,년도,time,时间,시점,period,date,日期,datum,yyyymm,month,月份,quarter"
)
MONTH = _folded(
    "month,月份,月,mes,mês,mois,monat,mese,maand,månad,miesiąc,месяц,월,mo,mon,mth,ay,měsíc,bulan,kuukausi"
)
QUARTER = _folded("quarter,qtr,季度,四半期,trimestre,quartal,kwartaal,kvartal,квартал,분기,kwartał,çeyrek")
UNIT = _folded(
    "unique id,geoname,geo,城市,city,county,地区,省份,省,省市,province,state,country name,country,国家,"
    "entity,ref area,country or area,economy,region,区域,area,location,country code,iso3,iso code"
)
INDICATOR = _folded("指标,指标名称,indicator name,series name,indicator,variable")
DESCRIPTION = _folded("description,series,item")
VALUE = _folded("value,obs value,数值,值")
MEASURE_COLUMN = _folded("unit,units,unit of measure,unit measure,uom,measure,单位,単位,단위,unité,einheit")

CODE = re.compile(
    r"(?i)(.*[ _.])?(u?id|code|cod|kode?|код|c[oó]digo|fips|geofips|linecode|order)([ _.].*)?|"
    r".*(代码|编号|コード|코드)"
)
ENERGY = re.compile(r"(?i)electri|électri|eletri|energ|consum|consom|demand|sales|verbrauch|wh\b|[电電]|전력")
USE = re.compile(r"(?i)consum|consom|demand|sales|verbrauch|\buse\b|用电|消费|판매")
# Headings of figures that are computed from others.
DERIVED = re.compile(
    r"(?i)%|growth|change|share|cagr|rank|ratio\b|percent|price|\bper\b|\bmean\b|median|"
    r"anteil|增[长速]|[比占]|증감|비율"
)
# Labels of growth rates and shares among the units. Frankfurt, 比利时 and Top 10% do not match.
RATE = re.compile(
    r"(?i)(?<![\d.,])(?<!\d )%|\b(growth( rate)?|share|cagr|yoy)\W*$|增[长速]|占比|比重|증감|증가율"
)
MEASURE = re.compile(
    r"(?i).*(\b([kmgt]wh|[gtp]j|[km]?toe|btu|percent|thousands?|[mb]illions?)\b|%|千瓦|[亿万]元).*"
)
# Words that are common in tables, and so show which code page decodes a file correctly.
FAMILIAR = re.compile(
    "年|地区|时间|指标|[用发]电|全国|合计|"
    "北京|河北|内蒙古|辽宁|吉林|黑龙江|江苏|安徽|福建|河南|湖[北南]|广[东西]|海南|"
    "贵州|甘肃|都道府県|電力|用電|縣市|"
    "연도|지역|전국|합계|서울|부산|경기|(?i:год|регион|област|москва)"
)

_ALL = (
    "totals?|totale|totaal|totalt|gesamt|insgesamt|summe|итого|всего|усього|разом|razem|ogółem|toplam|"
    "yhteensä|celkem|összesen|ukupno|i alt|σύνολο"
)
TOTAL = re.compile(
    rf"(?i)(grand |genel |us[- ])?({_ALL})|sum|average|mean|all|[合总總] ?[计計]|全 ?[国國]|平均|"
    r"[합총]?계|전국|전체|((total|whole) )?(world|monde|mundo|welt)( total)?|"
    r"全?世界|全球|total,? (all .*|general|geral)"
)
ALL_OF = re.compile(r"(?i)(.*: )?all \w.*")
SUBTOTAL = re.compile(
    rf"(?i)(.*[\W_])?((sub-?)?({_ALL})|zwischensumme)([\W_].*)?|"
    r".*([合总總小] ?[计計]|소계|합계)"
)
MEMO = re.compile(r"(?i)\W*(memo(randum)?( items?\b| ?:)|pour mémoire|nachrichtlich|справочно).*")
OF_WHICH = re.compile(
    r"(?i)\W*((of which|incl(uding|(?=\. ))|dont|davon|darunter|di cui|d[oa]s? qua(l|is)|"
    r"de l[oa]s cuales|waarvan|varav|heraf|hvorav|josta|w tym|z toho|ebből|din care|"
    r"в том числе|в т\. ?ч|из них)\b|其中|うち|[#＃] ?[一-鿿]).*"
)
# A name and then a footnote marker, such as "Lazio (a)".
FOOTNOTED = re.compile(r"(.{2,}?) ?(?:\(?[a-z\d]\)|\[[a-z\d]\]|\[note \d+\]|[*†‡]+|⁽?[¹²³⁴⁵⁶⁷⁸⁹]+⁾?)")
# The groups of countries in World Bank and Eurostat tables.
GROUP_CODE = re.compile(
    "AFE|AFW|ARB|CEB|CSS|EAP|EAR|EAS|ECA|ECS|EMU|EUU|FCS|HIC|HPC|IBD|IBT|IDA|IDB|IDX|INX|LAC|LCN|LDC|LIC|"
    "LMC|LMY|LTE|MEA|MIC|MNA|NAC|OED|OSS|PRE|PSS|PST|SAS|SSA|SSF|SST|TEA|TEC|TLA|TMN|TSA|TSS|UMC|WLD"
)
GROUP = re.compile(
    r"(?i)(arab world|(non-)?(oecd|opec)( members)?|g7|g20|asean|brics|not classified|"
    r"(?-i:(EU|EA)[- ]?(\d\d(_\d{4})?)?)|africa (eastern|western) and .*|"
    r"(central europe and|east asia [&a]|europe (&|and)|euro area|european union|middle east(,| &| and)|"
    r"sub-saharan africa|fragile and|heavily indebted|least developed|ibrd |ida ).*|"
    r".*(demographic dividend|small states|(high|low|middle)[- ]income( countries)?))( \(.*\))?"
)
# These are the units of a table of continents, and groups in one of countries.
CONTINENT = re.compile(
    r"(?i)(africa|(south )?asia([- ]pacific)?|europe|oceania|americas|(north|northern|south) america|"
    r"latin america.*|middle east|south (and|&) central america)( \(.*\))?"
)
# Some publishers list these in place of their countries, and some beside them.
REGION = re.compile(
    r"(?i)(?!south africa)((north|south|east|west|south-?east|central|middle)(ern)? "
    r"(africa|asia|europe|america)|caribbean|cis|eurasia)( \(.*\))?"
)


def find_headings(header: list[str], names: tuple[str, ...]) -> list[int]:
    """The positions of the columns that bear one of `names`, best first."""
    found = [(names.index(name), at) for at, name in enumerate(map(fold, header)) if name in names]
    return [at for _, at in sorted(found)]


def rates(units: list[str]) -> list[int]:
    """The positions of the growth rates and shares among names, unless the table is one of rates."""
    found = [at for at, unit in enumerate(units) if RATE.search(unit)]
    return found if 2 * len(found) <= len(units) else []


def is_region(name: str) -> bool:
    return bool(REGION.fullmatch(name) or CONTINENT.fullmatch(name))


def is_memo_or_part(name: str) -> bool:
    """Whether a row is a memo item or a part of the row above, and so does not add to the total."""
    return bool(OF_WHICH.fullmatch(name) or MEMO.fullmatch(name))


def is_total(name: str) -> bool:
    return is_memo_or_part(name) or any(form.fullmatch(name) for form in (TOTAL, SUBTOTAL, ALL_OF))
