/*
 * Work that may wait for hardware. The main thread makes a task, a worker's thread does its `work`, and the main
 * thread then finishes it and replies. So only a task is ever shared between threads, and by one at a time.
 */
#pragma once
#include "bytes.h"

struct task {
	/* Gives the result. Once the relay is ending it is skipped, with -ECANCELED, unless `is_owed`. */
	int32_t (*work)(struct task *);
	/* Optional. It may change the result and the reply. */
	void (*finish)(struct task *);
	bool is_owed;
	/* Of the request. Zero gets no reply. */
	uint32_t id;
	struct handle *handle;
	int32_t result;
	struct bytes reply;
	int64_t ended_ns;
	size_t size;
	struct task *next;
};

/*
 * `size` bytes that begin with a copy of `task`, and are otherwise zero. They count against MOST_KEPT_BYTES.
 * If there is no room, this ends the session and gives NULL.
 */
void *new_task(size_t size, struct task task);
/* On the worker's thread. */
void perform_task(struct task *task);
/* Replies, and frees it. */
void finish_task(struct task *task);
/* Whether any has been made and not finished. */
bool has_tasks(void);
