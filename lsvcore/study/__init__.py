"""The paper's study: settings, replications, the notebook runner and the report."""
