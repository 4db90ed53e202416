/* What the server has open. It knows each by a number, which is never used again. Main thread only, but for `copy_line`. */
#pragma once
#include "../i2c-list.h"
#include "workers.h"

enum handle_kind { ADAPTER = 1, CHIP = 2, LINE = 4, ANY_KIND = ADAPTER | CHIP | LINE };

struct handle {
	struct handle *next;
	uint32_t number;
	enum handle_kind kind;
	int fd;
	struct worker_name worker;

	/* Of an adapter. The first two are its worker's. */
	struct adapter adapter;
	bool last_was_whole;
	struct run *runs;

	/* Of a line: reading its events has failed, and the server has been told. */
	bool is_deaf;

	/* orders.c has these. */
	struct order *standing, *timed;
	uint32_t timed_serial, after_ms, changes_out;
	int64_t due_ns;
};

struct handle *first_handle(void);
/* NULL unless it is open, and of one of those kinds. */
struct handle *find_handle(uint32_t number, int kinds);
/* Takes over the descriptor. If there is no room, it closes that and gives NULL. */
struct handle *add_handle(enum handle_kind kind, int fd, struct worker_name worker);
/* The number is dead at once. The descriptor is closed after the tasks that it has, and then `id` is answered. */
void close_handle(struct handle *handle, uint32_t id);
/* A descriptor of the caller's own for a line, or -1. */
int copy_line(uint32_t number);
