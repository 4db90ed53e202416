#include "requests.h"
#include "adapters.h"
#include "orders.h"
#include "output.h"
#include "session.h"
#include <errno.h>

static struct bytes input;

static void serve_hello(struct call *call)
{
	uint32_t silence_ms = take_up_to(&call->body, 4, MOST_SILENCE_MS);
	if (!require(&call->body, silence_ms >= LEAST_SILENCE_MS) || !is_whole(&call->body))
		return;
	greet(silence_ms);
	struct bytes reply = { 0 };
	put_u64(&reply, now_ns());
	send_frame(REPLY, call->id, 0, &reply);
}

static void serve_ping(struct call *call)
{
	if (!is_whole(&call->body))
		return;
	struct bytes reply = { 0 };
	put_u64(&reply, now_ns());
	for (struct handle *handle = first_handle(); handle; handle = handle->next)
		if (handle->kind == ADAPTER && has_gone(handle))
			put_u32(&reply, handle->number);
	send_frame(REPLY, call->id, 0, &reply);
}

static void serve_close(struct call *call)
{
	if (!is_whole(&call->body))
		return;
	drop_orders(call->handle);
	close_handle(call->handle, call->id);
}

static const struct {
	serve_request *serve;
	/* The kinds of handle that its body may begin with. */
	int handle_kinds;
} REQUESTS[REQUEST_TYPES] = {
	[HELLO] = { serve_hello, 0 },
	[PING] = { serve_ping, 0 },
	[CLOSE] = { serve_close, ANY_KIND },
	[OPEN_ADAPTER] = { serve_open_adapter, 0 },
	[RUN_LIST] = { serve_run_list, ADAPTER },
	[INTERRUPT] = { serve_interrupt, ADAPTER },
	[SET_TIMEOUT] = { serve_set_timeout, ADAPTER },
	[FIND_OWNED] = { serve_find_owned, 0 },
	[FIND_CHIPS] = { serve_find_chips, 0 },
	[OPEN_CHIP] = { serve_open_chip, 0 },
	[GPIO_IOCTL] = { serve_gpio_ioctl, CHIP | LINE },
	[LEAVE_ORDER] = { serve_leave_order, ADAPTER | LINE },
	[TIME_ORDER] = { serve_time_order, ADAPTER | LINE },
	[LIST_FOLDER] = { serve_list_folder, 0 },
	[READ_FILE] = { serve_read_file, 0 },
	[WRITE_FILE] = { serve_write_file, 0 },
};

static void serve(uint32_t type, struct call *call)
{
	int kinds = REQUESTS[type].handle_kinds;
	if (kinds)
		call->handle = find_handle(take_u32(&call->body), kinds);
	if (kinds && !call->handle && !call->body.is_spoilt)
		send_frame(REPLY, call->id, -EBADF, NULL);
	else if (!call->body.is_spoilt)
		REQUESTS[type].serve(call);
	if (call->body.is_spoilt)
		end_session("request %u, of type %u, is malformed", call->id, type);
}

/* Returns false if the frame is not all there yet. Its header is checked first, so that junk is not waited for. */
static bool serve_frame(struct reader *frames)
{
	struct reader frame = *frames;
	uint32_t length = take_u32(&frame);
	uint32_t type = take_u8(&frame);
	uint32_t id = take_u32(&frame);
	if (frame.is_spoilt)
		return false;
	bool is_expected = is_greeted() ? type > HELLO && type < REQUEST_TYPES : type == HELLO;
	if (!is_expected || id == 0 || length > MOST_FRAME_BYTES) {
		end_session("its input is not a request (type %u, %u bytes): is a busway server at the other end?", type, length);
		return false;
	}
	const uint8_t *body = take(&frame, length);
	if (frame.is_spoilt)
		return false;
	*frames = frame;
	serve(type, &(struct call){ .id = id, .body = { .at = body, .left = length } });
	return true;
}

void receive(const uint8_t *bytes, size_t count)
{
	put(&input, bytes, count);
	if (input.is_spoilt)
		end_session("memory ran out");
	struct reader frames = { .at = input.data, .left = input.length };
	while (!is_ending() && serve_frame(&frames))
		;
	drop(&input, input.length - frames.left);
}

void drop_input(void)
{
	free_bytes(&input);
}
