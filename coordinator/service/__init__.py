"""CoordinatorService: checks who is calling, and passes the call on to the state machine or the store."""
