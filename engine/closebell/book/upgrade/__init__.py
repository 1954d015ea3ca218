"""Carries on from what an earlier release published, under rules that may give other levels."""
