"""From a pacer's state to its next plan.

Times in this package are local, on the forecast's clock, unless they are called instants.
"""
