"""Agents going forward through the stages that were solved backward."""
