/*
 * busway-relay: makes system calls on a BMC for a busway server elsewhere. docs/relay-protocol.md has what they say.
 *
 *   standard input --> requests.c --> a task --> a worker's thread --> output.c --> standard output
 *
 * The main thread never waits for hardware or for the server, so it can always end a pulse and notice silence.
 * However the session ends, nothing more of the server's is begun, and the orders that it left are carried out.
 */
#include "adapters.h"
#include "gpio.h"
#include "orders.h"
#include "output.h"
#include "requests.h"
#include "session.h"
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

enum { BELL, INPUT, OUTPUT, FIRST_LINE };
enum {
	INPUT_BYTES = 16 << 10,
	/* With more than this unsent, edges are left to the kernel, which drops the oldest and counts them. */
	EDGE_BACKLOG_BYTES = 16 << 10,
	LONGEST_WAIT_MS = 60000,
};

static volatile sig_atomic_t caught;
static struct pollfd polled[FIRST_LINE + MOST_HANDLES];

static void on_signal(int number)
{
	caught = number;
	wake_main();
}

static void catch_signals(void)
{
	static const int ENDING[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU };
	sigset_t none;
	for (size_t i = 0; i < sizeof ENDING / sizeof *ENDING; i++)
		sigaction(ENDING[i], &(struct sigaction){ .sa_handler = on_signal }, NULL);
	signal(SIGPIPE, SIG_IGN);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}

static int64_t earlier(int64_t a, int64_t b)
{
	return a < b ? a : b;
}

static void wait_until(int64_t until_ns, int count)
{
	int64_t left_ns = earlier(until_ns - now_ns(), LONGEST_WAIT_MS * NS_PER_MS);
	if (left_ns < 0)
		left_ns = 0;
	struct timespec left = { .tv_sec = left_ns / (1000 * NS_PER_MS), .tv_nsec = left_ns % (1000 * NS_PER_MS) };
	for (int i = 0; i < count; i++)
		polled[i].revents = 0;
	if (ppoll(polled, count, &left, NULL) < 0 && errno != EINTR)
		end_session("cannot wait: %s", strerror(errno));
}

static bool is_listened_to(const struct handle *handle)
{
	return handle->kind == LINE && !handle->is_deaf;
}

/* Returns how many descriptors there are to poll. */
static int choose_descriptors(void)
{
	int count = FIRST_LINE;
	polled[OUTPUT].events = unsent_bytes() > 0 ? POLLOUT : 0;
	for (struct handle *handle = first_handle(); handle && unsent_bytes() <= EDGE_BACKLOG_BYTES; handle = handle->next)
		if (is_listened_to(handle))
			polled[count++] = (struct pollfd){ .fd = handle->fd, .events = POLLIN };
	return count;
}

static void report_edges(int count)
{
	int index = FIRST_LINE;
	for (struct handle *handle = first_handle(); handle && index < count; handle = handle->next)
		if (is_listened_to(handle) && polled[index++].revents)
			send_edges(handle);
}

/* Returns whether there was any. */
static bool read_input(void)
{
	static uint8_t bytes[INPUT_BYTES];
	ssize_t count = read(STDIN_FILENO, bytes, sizeof bytes);
	if (count > 0)
		receive(bytes, count);
	else if (count == 0)
		end_session("%s", "");
	else if (errno != EAGAIN && errno != EINTR)
		end_session("cannot read from the server: %s", strerror(errno));
	return count > 0;
}

static void serve(void)
{
	int64_t heard_ns = now_ns();
	while (!is_ending()) {
		int64_t order_ns = start_due_orders();
		flush_output();
		int64_t give_up_ns = earlier(heard_ns, blocked_since_ns()) + silence_ns();
		int count = choose_descriptors();
		wait_until(is_ending() ? 0 : earlier(order_ns, give_up_ns), count);

		/* These come before the input is read. If this process was stopped, what waits there is stale. */
		if (caught)
			end_session("it was sent signal %d", caught);
		if (now_ns() >= give_up_ns)
			end_session("the server %s nothing for %d ms", heard_ns <= blocked_since_ns() ? "sent" : "read",
				    (int)(silence_ns() / NS_PER_MS));
		if (is_ending())
			return;

		report_edges(count);
		if (polled[BELL].revents)
			collect_tasks();
		if (polled[INPUT].revents && read_input())
			heard_ns = now_ns();
		if (polled[OUTPUT].revents & (POLLERR | POLLHUP | POLLNVAL))
			end_session("its output was closed");
	}
}

/* Its descriptors stay open until it exits, which keeps the next relay waiting. */
static void wind_up(void)
{
	drop_input();
	for (struct handle *handle = first_handle(); handle; handle = handle->next)
		interrupt_runs(handle);
	for (int64_t order_ns; order_ns = start_due_orders(), has_tasks(); collect_tasks())
		wait_until(order_ns, BELL + 1);
}

static void never_block(int fd)
{
	fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
}

static int usage(void)
{
	fputs("busway-relay takes no arguments but --version, and cannot speak through a terminal.\n"
	      "A server starts it: busway serve --relay 'ssh -T root@bmc ./busway-relay'\n",
	      stderr);
	return 2;
}

int main(int count, char **words)
{
	if (count == 2 && strcmp(words[1], "--version") == 0)
		return fputs(GREETING, stdout) < 0;
	if (count > 1 || isatty(STDIN_FILENO) || isatty(STDOUT_FILENO))
		return usage();

	begin_session();
	polled[BELL] = (struct pollfd){ .fd = prepare_workers(), .events = POLLIN };
	polled[INPUT] = (struct pollfd){ .fd = STDIN_FILENO, .events = POLLIN };
	polled[OUTPUT] = (struct pollfd){ .fd = STDOUT_FILENO };
	if (polled[BELL].fd < 0)
		end_session("cannot make a pipe: %s", strerror(errno));
	catch_signals();
	never_block(STDIN_FILENO);
	never_block(STDOUT_FILENO);
	send_greeting();
	serve();
	wind_up();

	/* Nobody may be reading, and the next relay is waiting. */
	never_block(STDERR_FILENO);
	if (*why_ending())
		fprintf(stderr, "busway-relay: %s\n", why_ending());
	if (failed_orders() > 0)
		fprintf(stderr, "busway-relay: %u of its orders failed\n", failed_orders());
	return *why_ending() || failed_orders() > 0;
}
