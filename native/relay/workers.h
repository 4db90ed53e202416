/* A thread for each controller, each GPIO chip and each lane of files, so that one that is stuck holds up no other. */
#pragma once
#include "task.h"

struct worker_name {
	enum { BUS_WORKER, CHIP_WORKER, FILE_WORKER } kind;
	uint32_t number;
};

/* A worker does its tasks in order. It starts with its first, and if it cannot, the task is finished with an errno. */
void give_task(struct worker_name name, struct task *task);

/* Returns a descriptor that is readable after `wake_main`, or -1. */
int prepare_workers(void);
/* Safe in a signal handler. */
void wake_main(void);
/* Finishes the tasks that have been done. */
void collect_tasks(void);
