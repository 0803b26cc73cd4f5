"""What the dashboard shows of domains."""

from ...campaign.plan import Plan


class DomainPlan(Plan):
    plot_range, reciprocal_name = (0.47, 1.03), "bound 1/f"
