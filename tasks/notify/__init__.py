"""Notifications: finding what is new, storing it in the outbox, and delivering it."""
