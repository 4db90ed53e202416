/* The steps of an order. They are kept as the server sent them, and read again each time that they are carried out. */
#pragma once
#include "handles.h"
#include "reader.h"

/* Reads an order for that kind of handle to its end. Returns whether it is well formed. */
bool check_order(struct reader *order, enum handle_kind kind);
/* On the handle's worker. Returns whether every step succeeded, but for those that may fail. */
bool carry_out(struct reader order, struct handle *handle);
