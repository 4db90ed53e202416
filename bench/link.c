/*
 * A slow link, which delays each direction by so many microseconds. Node's timers are too coarse for this.
 *
 *   link PORT MICROSECONDS            prints a port of its own, and passes one connection at a time to PORT on loopback
 *   link --run MICROSECONDS PROGRAM   runs the program, and passes on its standard input and output, as ssh would
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

enum { QUEUE = 256 };
static struct packet { long long due; int to, length; char bytes[16384]; } queue[QUEUE];

static long long now(void)
{
	struct timespec time;
	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static void carry(int near_in, int near_out, int far, long long delay)
{
	prctl(PR_SET_TIMERSLACK, 1);
	struct pollfd ends[] = { { near_in, POLLIN, 0 }, { far, POLLIN, 0 } };
	for (unsigned head = 0, tail = 0;;) {
		for (struct packet *p; head != tail && (p = &queue[head % QUEUE])->due <= now(); head++)
			if (write(p->to, p->bytes, p->length) != p->length)
				return;
		long long left = queue[head % QUEUE].due - now();
		struct timespec wait = { 0, left > 0 ? left : 0 };
		ends[0].revents = ends[1].revents = 0;
		ppoll(ends, tail - head < QUEUE - 1 ? 2 : 0, head == tail ? NULL : &wait, NULL);
		for (int end = 0; end < 2; end++) {
			if (!ends[end].revents)
				continue;
			struct packet *p = &queue[tail++ % QUEUE];
			p->due = now() + delay;
			p->to = end ? near_out : far;
			if ((p->length = read(ends[end].fd, p->bytes, sizeof p->bytes)) <= 0)
				return;
		}
	}
}

static int run(char **command, long long delay)
{
	int pair[2];
	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair))
		return perror("socketpair"), 1;
	if (fork() == 0) {
		dup2(pair[1], STDIN_FILENO);
		dup2(pair[1], STDOUT_FILENO);
		execvp(command[0], command);
		return perror(command[0]), 127;
	}
	close(pair[1]);
	carry(STDIN_FILENO, STDOUT_FILENO, pair[0], delay);
	return 0;
}

int main(int count, char **words)
{
	signal(SIGPIPE, SIG_IGN);
	if (count > 3 && strcmp(words[1], "--run") == 0)
		return run(words + 3, atoll(words[2]) * 1000);
	struct sockaddr_in address = { AF_INET, 0, { htonl(INADDR_LOOPBACK) }, { 0 } };
	socklen_t size = sizeof address;
	int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;
	if (count != 3 || bind(listener, (void *)&address, size) || listen(listener, 4) || getsockname(listener, (void *)&address, &size))
		return fprintf(stderr, "usage: link PORT MICROSECONDS, or link --run MICROSECONDS PROGRAM\n"), 1;
	printf("listening on 127.0.0.1:%d\n", ntohs(address.sin_port));
	fflush(stdout);
	address.sin_port = htons(atoi(words[1]));
	for (;;) {
		int near = accept(listener, NULL, NULL), far = socket(AF_INET, SOCK_STREAM, 0);
		setsockopt(near, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
		setsockopt(far, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
		if (!connect(far, (void *)&address, size))
			carry(near, near, far, atoll(words[2]) * 1000);
		close(near);
		close(far);
	}
}
