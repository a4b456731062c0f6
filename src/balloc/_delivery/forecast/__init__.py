"""A supply table from a log. docs/forecast.md describes the method. From the bottom up:

days          which days of a log show its usual traffic, and the special days
series        the forecast of daily series: outliers, lasting changes, weekdays and a trend
margins       exact counts for each value of an attribute, and for each contract
sample        the audiences, all or a weighted sample
census        one pass over the log that fills those
raking        weights under which the audiences add up to the margins
outlook       the forecast for each audience, and its back-test
supply        the outlook as a table
forecasting   the public function
"""
