/* I2C adapters: opening them, and running the server's lists. */
#pragma once
#include "handles.h"

/* Whether it has been unplugged, or its driver is being unbound. For any thread. */
bool has_gone(const struct handle *adapter);
/* Stops the list in flight after its current request, and skips those that follow it. */
void interrupt_runs(struct handle *adapter);
