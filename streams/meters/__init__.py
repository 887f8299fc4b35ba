"""Customers' meters. A read goes to its shard, which asks the town, and then publishes the answer.

routing → shard (reads) → letters → town (a forecaster) → letters → shard (standing, alerts) → messages
"""
