/*
 * What serves each request. It reads the whole body and checks `is_whole` before it does anything, so a request that is
 * malformed has no effect but to end the session. Then it replies, or makes a task that will.
 */
#pragma once
#include "handles.h"
#include "reader.h"

struct call {
	uint32_t id;
	struct reader body;
	/* For a request whose body begins with one. It has been read, and is open. */
	struct handle *handle;
};

typedef void serve_request(struct call *call);

serve_request serve_open_adapter, serve_run_list, serve_interrupt, serve_set_timeout, serve_find_owned;
serve_request serve_find_chips, serve_open_chip, serve_gpio_ioctl;
serve_request serve_leave_order, serve_time_order;
serve_request serve_list_folder, serve_read_file, serve_write_file;

/* Takes bytes from the server, in any pieces, and serves each request that is then complete. */
void receive(const uint8_t *bytes, size_t count);
/* Forgets a request that is not complete. */
void drop_input(void);
