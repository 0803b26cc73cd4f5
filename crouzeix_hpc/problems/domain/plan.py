"""What the dashboard shows of domains."""

from ...campaign.plan import Plan


class DomainPlan(Plan):
    plot_range = (0.47, 1.03)
    reciprocal_name = "bound 1/f"
