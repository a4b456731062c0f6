"""Delivery over time: a forecast from a log, the pacer, and its simulation on a log.

docs/pacing.md describes the method. From the bottom up:

    book, logs                    the tables that come in
    segments, hourly, learning    the forecast by audience and hour, and its corrections
    traffic                       what has been seen, and what is expected
    horizon, planner              the problems that are solved, and the plan for the next day
    accounts, ledger, deliveries  what has been delivered, and which rows of logs have been counted
    engine, state, pacer          the loop, its file, and its public face
    rivals, history, outcome, simulation
                                  the same loop on a log, beside simpler ones
    seasonal, census, forecasting a forecast from a log
"""
