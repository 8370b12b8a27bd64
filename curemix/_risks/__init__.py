"""Answers to questions about a fit, and model-free risks.

Read these in order. ``course.py`` gives each subject's G along her path of covariates.
``measures.py`` has the formula of each measure in terms of that. ``population.py`` averages a
measure over subjects, and ``averages.py`` and ``individuals.py`` give the errors.
"""
