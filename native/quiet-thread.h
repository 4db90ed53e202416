#pragma once
#include <pthread.h>
#include <signal.h>

enum { STACK_BYTES = 128 * 1024 };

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
