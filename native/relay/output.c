#include "output.h"
#include "session.h"
#include <errno.h>
#include <string.h>
#include <unistd.h>

static struct bytes unsent;
static int64_t blocked_ns = NEVER;

void send_greeting(void)
{
	put(&unsent, GREETING, strlen(GREETING));
}

void send_frame(enum message_type type, uint32_t id, int32_t result, struct bytes *body)
{
	struct bytes none = { 0 };
	if (!body)
		body = &none;
	if (body->is_spoilt || body->length > MOST_FRAME_BYTES - sizeof result)
		end_session("there is no room for a reply");
	if (unsent.length > MOST_KEPT_BYTES)
		end_session("the server does not read its replies");
	if (!is_ending()) {
		put_u32(&unsent, sizeof result + body->length);
		put_u8(&unsent, type);
		put_u32(&unsent, id);
		put_u32(&unsent, result);
		put(&unsent, body->data, body->length);
	}
	free_bytes(body);
}

void flush_output(void)
{
	if (unsent.is_spoilt)
		end_session("memory ran out");
	if (unsent.length == 0 || unsent.is_spoilt)
		return;
	ssize_t written = write(STDOUT_FILENO, unsent.data, unsent.length);
	if (written < 0 && errno != EAGAIN && errno != EINTR)
		end_session("cannot write to the server: %s", strerror(errno));
	if (written > 0)
		drop(&unsent, written);
	if (unsent.length == 0)
		blocked_ns = NEVER;
	else if (written > 0 || blocked_ns == NEVER)
		blocked_ns = now_ns();
}

size_t unsent_bytes(void)
{
	return unsent.length;
}

int64_t blocked_since_ns(void)
{
	return blocked_ns;
}
