"""What people see and are sent: the HTML report, the summary cards, and notices."""
