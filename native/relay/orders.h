/*
 * When orders are carried out. An adapter or a line has two at most:
 *
 *   timed      so long after its last change, which is a list or a set-config. It ends a pulse.
 *   standing   once the relay is ending, and the handle has no change out and no timed order counting down.
 */
#pragma once
#include "handles.h"

/* Gives what `end_change` needs, to tell whether the timed order was there before the change. */
uint32_t begin_change(struct handle *handle);
void end_change(const struct task *change, uint32_t timed_serial);

/* Gives the workers the orders that are due. Returns when the next will be, or NEVER. */
int64_t start_due_orders(void);
void drop_orders(struct handle *handle);
/* How many have been carried out with a step that failed. */
unsigned failed_orders(void);
