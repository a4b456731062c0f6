"""What users describe: contracts and their rules, supply, penalties and the problem.

Servers import the rules, so this module itself imports nothing.
"""
