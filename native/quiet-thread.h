#pragma once
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { STACK_BYTES = 128 * 1024, SHORTEST_SLICE_NS = 100000 };

/* Starts a thread with a small stack that takes no signals, since one could cut a transfer short. Returns an errno. */
static inline int start_quiet_thread(pthread_t *thread, void *(*run)(void *), void *argument)
{
	sigset_t all, before;
	pthread_attr_t attributes;
	sigfillset(&all);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int error = pthread_create(thread, &attributes, run, argument);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	return error;
}

/*
 * For a thread that runs for a moment between transfers, while the wire waits for it. From Linux 6.12, one that asks for
 * a short time slice goes ahead of a busy thread when it wakes. That needs no privilege, and gives it no more of the
 * processor. Older kernels ignore the request.
 */
static inline void ask_to_wake_promptly(void)
{
	/* The first version of struct sched_attr, which few C libraries declare. */
	struct {
		uint32_t size, policy;
		uint64_t flags;
		int32_t nice;
		uint32_t priority;
		uint64_t runtime_ns, deadline_ns, period_ns;
	} attributes = { 0 };
	if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) < 0 || attributes.policy != SCHED_OTHER)
		return;
	attributes.runtime_ns = SHORTEST_SLICE_NS;
	syscall(SYS_sched_setattr, 0, &attributes, 0);
}
