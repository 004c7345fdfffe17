# Your own data. `psqrnn inspect FILE` prints the settings that a file needs; see docs/your-data.md.
name: file
path: null # a CSV, TSV, xlsx, xls, Parquet or Stata file, or a list of them joined on unit and year
end: null # the last year treated as known; null is the target's last
unit: null # the column of units, or a list of key columns; null finds it, and a table without one is a single series
time: null # the column of years; null finds it
target: null # the column or indicator to forecast; null takes the only one
drivers: null # columns or indicators that explain it (exogenous variables); null is none, or those of the other files
linear: null # the drivers that also enter the linear part; null is all
sheet: null # a workbook's sheet, or a list to join; null takes the only one with a table
where: null # keep the rows that meet each column=value of this list
exclude: null # units to leave out; the word aggregates stands for totals, subtotals and groups
sum_over: null # key columns to add up over, such as [sector,tariff]
start: null # the first year to read
gaps: refuse # missing years in a unit's target: refuse, trim to its latest consecutive years, or fill them as abnormal years
layout: auto # auto, long, years_across or units_across
monthly: refuse # how months become years: refuse, sum, mean, max, last, or year_to_date to use the unfinished year too; by column: [sum,temp=mean]
missing: null # more cell values that mean missing, such as 0 or -999
decimal: null # point or comma; null detects it from the numbers
encoding: null # of a text file; null detects it
weather: null # weather drivers, whose effect lasts only for their year, such as [hdd,cdd]
normal: null # the years of normal weather: a count of the latest, [first,last], or trend for a linear trend
label: null # the target in words; null takes them from the file
measure: null # the target's unit of measure, such as GWh; null takes it from the file, if that says so
abnormal: null # years that set no trend and no band, such as [2020], or {unit: [years]}
peak: null # a column of peak demand beside the target, such as peak_mw
