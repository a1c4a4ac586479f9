"""Calling the combiners and built-in agents, for a whole round at a time.

    plan              turns a stream's settings into methods
    inputs, readings  build what a combiner, or a built-in agent, is given
    densities         unpacks the densities that the log holds
    issue             decides which versions are due, has `predicting` make them, and records them
    agents            asks the built-in agents for forecasts, and `news` records why they moved
    learning          finds what a round's outcomes teach, and sums the group's evidence
    filtering         moves tracks through their periods, and adopts their refits
    refits            runs live streams' refits in the background
    leads, trials     let combiners learn how accuracy depends on lead
    settings_changes  says which combiners new settings rebuild
    retired           stands in for a user's method whose code may have gone

The package above defines the terms.
"""
