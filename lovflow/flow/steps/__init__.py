"""The steps of the method, a module for each stage. `lovflow.flow.method` lists them in their order."""
