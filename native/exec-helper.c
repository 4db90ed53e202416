/*
 * The two parts of `busway exec` that cannot be done inside Node. src/cli/exec/kernel/launch.ts runs both.
 *
 *   exec-helper launch FILTER COMMAND...   becomes the command, under a seccomp filter that is given in hex
 *   exec-helper relay [ARCH:NUMBER]...     passes the calls that the filter traps to busway, and outlives it
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
#define SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV (1UL << 5)
#endif

/* The descriptors that busway passes. Only the relay is given a listener. */
enum { BUSWAY = 3, LISTENER = 4 };
enum { REMEMBERED_CALLS = 4096 };

/* Sends an errno, and with zero, the descriptor. */
static void report(int error, int fd)
{
	union { struct cmsghdr header; char bytes[CMSG_SPACE(sizeof fd)]; } control = {
		.header = { .cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS },
	};
	memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
	struct msghdr message = {
		.msg_iov = &(struct iovec){ &error, sizeof error },
		.msg_iovlen = 1,
		.msg_control = &control,
		.msg_controllen = error ? 0 : sizeof control,
	};
	sendmsg(BUSWAY, &message, MSG_NOSIGNAL);
}

/* busway waits for this to exec before it answers any call, so nothing here may make one that the filter traps. */
static int launch(const char *hex, char **command)
{
	static struct sock_filter code[BPF_MAXINSNS];
	size_t bytes = 0;
	while (bytes < sizeof code && sscanf(hex + 2 * bytes, "%2hhx", (unsigned char *)code + bytes) == 1)
		bytes++;
	struct sock_fprog filter = { bytes / sizeof *code, code };
	/* Without the second flag, a signal would restart a call whose transfer has been sent. */
	unsigned flags = SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
	fcntl(BUSWAY, F_SETFD, FD_CLOEXEC);
	prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
	int listener = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &filter);
	report(listener < 0 ? errno : 0, listener);
	char go_ahead;
	if (listener < 0 || recv(BUSWAY, &go_ahead, 1, 0) != 1)
		return 1;
	execvp(command[0], command);
	report(errno, -1);
	return 1;
}

static void answer(uint64_t id, int error)
{
	struct seccomp_notif_resp response = { .id = id, .error = -error, .flags = error ? 0 : SECCOMP_USER_NOTIF_FLAG_CONTINUE };
	ioctl(LISTENER, SECCOMP_IOCTL_NOTIF_SEND, &response);
}

static int is_among(const struct seccomp_data *call, char **names)
{
	char name[32];
	snprintf(name, sizeof name, "%u:%d", call->arch, call->nr);
	while (*names && strcmp(*names, name))
		names++;
	return *names != NULL;
}

/*
 * With no listener, every trapped call would fail, so a daemon that the command left behind could open no file. Once
 * busway has gone, this refuses the calls that it was told to and lets the rest through, until no process has the filter.
 */
static int relay(char **refused)
{
	static uint64_t passed_on[REMEMBERED_CALLS];
	struct pollfd watched[] = { { LISTENER, POLLIN, 0 }, { BUSWAY, POLLIN, 0 } }, *calls = watched, *busway = watched + 1;
	sigset_t all;
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	for (unsigned count = 0; !(calls->revents & (POLLHUP | POLLNVAL));) {
		if (poll(watched, 2, -1) < 0)
			continue;
		if (busway->revents) {
			busway->fd = -1;
			/* The kernel ignores an answer to a call that busway did answer. */
			for (unsigned index = 0; index < count && index < REMEMBERED_CALLS; index++)
				answer(passed_on[index], 0);
		}
		struct seccomp_notif call = { 0 };
		if (!(calls->revents & POLLIN) || ioctl(LISTENER, SECCOMP_IOCTL_NOTIF_RECV, &call) < 0)
			continue;
		if (busway->fd >= 0 && send(BUSWAY, &call, sizeof call, MSG_NOSIGNAL) == sizeof call)
			passed_on[count++ % REMEMBERED_CALLS] = call.id;
		else
			answer(call.id, is_among(&call.data, refused) ? ENODEV : 0);
	}
	return 0;
}

int main(int count, char **words)
{
	if (count > 3 && !strcmp(words[1], "launch"))
		return launch(words[2], words + 3);
	if (count > 1 && !strcmp(words[1], "relay"))
		return relay(words + 2);
	fputs("This program is a part of `busway exec`.\n", stderr);
	return 2;
}
